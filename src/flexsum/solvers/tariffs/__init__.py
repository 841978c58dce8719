"""The tariff, and one file for each of its cost terms."""

from flexsum.solvers.tariffs._demand import DemandCharge
from flexsum.solvers.tariffs._energy import EnergyCharge
from flexsum.solvers.tariffs._tariff import Tariff
from flexsum.solvers.tariffs._term import CostTerm, Epigraph

__all__ = ["CostTerm", "DemandCharge", "EnergyCharge", "Epigraph", "Tariff"]
