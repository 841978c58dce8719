"""Devices in kW and clock time: the grid, limits and tariffs, the audit, and the `Plan`."""

from flexsum.planning._aggregate import Aggregate, aggregate
from flexsum.planning._offer import Offer, offer
from flexsum.planning._replay import Replay, replay
from flexsum.planning._schedule import schedule
from flexsum.planning._split import split
from flexsum.planning.results import Plan

__all__ = [
    "Aggregate",
    "Offer",
    "Plan",
    "Replay",
    "aggregate",
    "offer",
    "replay",
    "schedule",
    "split",
]
