"""Control without foresight: with a reserve, with a forecast, or blind to departures and needs."""

from flexsum.planning.control._blind import BlindControl
from flexsum.planning.control._controller import Controller
from flexsum.planning.control._run import Run
from flexsum.planning.control._virtual import VirtualCars

__all__ = ["BlindControl", "Controller", "Run", "VirtualCars"]
