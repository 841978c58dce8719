"""Put exact fleets on the buses of a PyPSA network, in place of pooled stores."""

from flexsum.integrations.pypsa._optimize import NetworkSolution, optimize

__all__ = ["NetworkSolution", "optimize"]
