"""The audit's own statement of the bill, from meter readings. It uses none of the solvers' rows."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from flexsum.planning._request import Request
from flexsum.planning.results._meter import Reading
from flexsum.solvers.tariffs import DemandCharge, EnergyCharge


def bill(request: Request, reading: Reading) -> float | None:
    """The cost of all terms of the tariff, and of wear. None if there is no tariff."""
    if request.tariff is None:
        return None
    wear = request.devices["wear_per_kwh"] @ reading.discharged
    return float(wear + sum(_cost(term, request, reading) for term in request.tariff.terms)) + 0.0


@singledispatch
def _cost(term: object, request: Request, reading: Reading) -> float:
    raise NotImplementedError(f"The audit cannot bill a {type(term).__name__}.")


@_cost.register
def _energy(term: EnergyCharge, request: Request, reading: Reading) -> float:
    loads = reading.loads
    cost = term.price @ loads.fleet
    if term.export_price is not None:
        exporting = np.flatnonzero(
            np.repeat(request.limits.meters, loads.counts) & (loads.energy < 0)
        )
        node = np.searchsorted(loads.offsets, exporting, side="right") - 1
        step = exporting - loads.offsets[node] + loads.first[node]
        cost += (term.export_price - term.price)[step] @ loads.energy[exporting]
    return float(cost)


@_cost.register
def _demand(term: DemandCharge, request: Request, reading: Reading) -> float:
    return term.per_kw * max(reading.peak_kw(request.grid) - term.prior_kw, 0.0)
