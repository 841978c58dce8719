"""The bill of audited schedules, worked out from meter readings alone."""

from __future__ import annotations

import numpy as np

from flexsum.planning._request import Request
from flexsum.planning.results._meter import Reading


def bill(request: Request, reading: Reading) -> float | None:
    if (tariff := request.tariff) is None:
        return None
    loads, meters = reading.loads, request.limits.meters
    cost = tariff.price @ loads.fleet + request.devices["wear_per_kwh"] @ reading.discharged
    if tariff.export_price is not None:
        exporting = np.flatnonzero(np.repeat(meters, loads.counts) & (loads.energy < 0))
        node = np.searchsorted(loads.offsets, exporting, side="right") - 1
        step = exporting - loads.offsets[node] + loads.first[node]
        cost += (tariff.export_price - tariff.price)[step] @ loads.energy[exporting]
    peak = loads.fleet.max() / request.grid.hours
    return float(cost + tariff.demand_charge * max(peak - tariff.prior_peak, 0.0)) + 0.0
