"""The tariff, and one file for each of its cost terms."""

from flexsum.solvers.tariffs._charge import Charge
from flexsum.solvers.tariffs._demand import DemandCharge, OnePeak
from flexsum.solvers.tariffs._energy import EnergyCharge
from flexsum.solvers.tariffs._envelope import Corners, hinges_of, lower_hull, steepened
from flexsum.solvers.tariffs._epigraph import NO_HEAD, Epigraph, EpigraphBuilder, least_variables
from flexsum.solvers.tariffs._rates import REACHED, UNDER, Hinges, Rates
from flexsum.solvers.tariffs._tariff import Tariff
from flexsum.solvers.tariffs._volume import VolumeCharge

__all__ = [
    "NO_HEAD",
    "REACHED",
    "UNDER",
    "Charge",
    "Corners",
    "DemandCharge",
    "EnergyCharge",
    "Epigraph",
    "EpigraphBuilder",
    "Hinges",
    "OnePeak",
    "Rates",
    "Tariff",
    "VolumeCharge",
    "hinges_of",
    "least_variables",
    "lower_hull",
    "steepened",
]
