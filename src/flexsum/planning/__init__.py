"""Devices in kW and clock time: the grid, limits and tariffs, the audit, and the `Plan`."""

from flexsum.planning._aggregate import Aggregate, aggregate
from flexsum.planning._billing import bill
from flexsum.planning._claims import Claims
from flexsum.planning._forecast import forecast
from flexsum.planning._options import (
    Progress,
    Tables,
    TariffLike,
    Values,
    Zone,
    check_objective,
    learning_of,
    request_keywords,
    start_solving,
)
from flexsum.planning._replay import Replay, replay
from flexsum.planning._request import Request, build_request
from flexsum.planning._schedule import schedule
from flexsum.planning._split import split
from flexsum.planning.offers import Offer, offer
from flexsum.planning.results import Plan

__all__ = [
    "Aggregate",
    "Claims",
    "Offer",
    "Plan",
    "Progress",
    "Replay",
    "Request",
    "Tables",
    "TariffLike",
    "Values",
    "Zone",
    "aggregate",
    "bill",
    "build_request",
    "check_objective",
    "forecast",
    "learning_of",
    "offer",
    "replay",
    "request_keywords",
    "schedule",
    "split",
    "start_solving",
]
