"""Best effort under a shared limit: who goes short, settled by prices like everything else.

As for a lossy fleet on one machine, each need is cut into tranches that may be left undelivered.
They are further steps, past every limit, each dearer than the last, which spreads the shortfall.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from flexsum import solvers
from flexsum.common.arrays import Floats, Ints, Mask
from flexsum.integrations.dask._master import Master
from flexsum.integrations.dask._part import Part, on_fleet
from flexsum.integrations.dask._shards import Shards
from flexsum.integrations.dask._spread import Job, mixes_behind
from flexsum.kernels.table import GAIN
from flexsum.planning.model import reliefs_of
from flexsum.sets import Fleet
from flexsum.sets._oracle import CHUNK_DEVICES, Mix
from flexsum.solvers._shortfall import EXTRA_STEPS, SPREAD, TRANCHES, _lowered, with_tranches

TOLERANCE = 1e-8
MARGIN = 1e-9  # of a shortfall, so that rounding cannot leave the limits too tight for the rest


def priorities(parts: Shards[Part]) -> Floats:
    """Those of the stays that may go short, highest first."""
    return np.unique(np.concatenate(parts.ask(_priorities)))[::-1]


def _priorities(part: Part) -> Floats:
    return np.unique(reliefs_of(part.piece.request, part.bounds)[1].priority)


def serve(master: Master, parts: Shards[Part], priority: float) -> tuple[Shards[Part], bool]:
    """Cut one priority's needs by the least that the limits ask; and whether that is proven."""
    horizon = master.request.grid.size
    # In a g-polymatroid only the order of prices matters, and wide gaps converge sooner.
    rise = (1.0 if master.exact else SPREAD) * np.arange(TRANCHES) / TRANCHES
    price = np.concatenate((np.zeros(horizon + 1), 1 + rise))
    offers = parts.derive(partial(_offer, priority))
    fleet = master.fleet(offers, _on_offer, EXTRA_STEPS)
    time_left = master.effort.options()["time_limit"]
    solution = solvers.minimize(fleet, price, tolerance=TOLERANCE, time_limit=time_left)
    proven = solution.gap <= max(master.effort.tolerance, TOLERANCE)
    [(_, mix)] = mixes_behind(solution)
    return offers.derive(partial(_accept, mix)), proven


@dataclass(frozen=True)
class _Offer:
    """A part whose fleet has a slot for each tranche."""

    part: Part
    fleet: Fleet
    added: Mask  # by slot
    relief: Ints  # by added slot; -1 for a later priority
    stays: Ints  # by relief, as are the rest
    after: Ints
    amount: Floats
    gain: Floats

    def __sizeof__(self) -> int:
        return self.part.__sizeof__() + 80 * len(self.added)


def _on_offer(job: Job, offer: _Offer) -> Any:
    return on_fleet(job, replace(offer.part, fleet=offer.fleet))


def _offer(priority: float, part: Part) -> _Offer:
    local, (stays, reliefs) = part.fleet._local, reliefs_of(part.piece.request, part.bounds)
    devices = local.devices
    after = devices.offsets[reliefs.device + (reliefs.slot < 0)] + reliefs.slot
    gain = devices.table.windows[reliefs.device, GAIN]
    amount, own = reliefs.amount / gain, reliefs.priority == priority
    fleet, _, added, relief = with_tranches(local, after, amount, reliefs.priority, priority)
    return _Offer(part, fleet, added, np.where(own[relief], relief, -1), stays, after, amount, gain)


def _accept(mix: Mix, offer: _Offer) -> Part:
    part, chunks = offer.part, offer.fleet._source.chunks(mix, CHUNK_DEVICES)
    left = np.concatenate([chunk.energy for chunk in chunks])[offer.added]
    missing = np.bincount(offer.relief + 1, left, len(offer.stays) + 1)[1:].astype(float)
    missing = np.minimum(missing * (1 + MARGIN), offer.amount) * (missing > 1e-12 * offer.amount)
    if not missing.any():
        return part
    cut = part.cut.copy()
    cut[offer.stays] += missing * offer.gain
    return replace(part, fleet=Fleet(_lowered(part.fleet._local, offer.after, missing)), cut=cut)
