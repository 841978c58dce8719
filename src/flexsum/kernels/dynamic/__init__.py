"""Dynamic programming on one store's piecewise linear value, which need not be convex."""

from flexsum.kernels.dynamic._store import Metering, schedule_store

__all__ = ["Metering", "schedule_store"]
