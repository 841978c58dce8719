"""The room that a plan leaves under the limits that hold at every instant."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.words import figure, option
from flexsum.integrations.ocpp._payload import ChargerFormat
from flexsum.integrations.ocpp._stays import Stay
from flexsum.planning import Plan
from flexsum.planning.inputs import owner
from flexsum.planning.results import read_instants

_HALVINGS = 16  # of a stay's range of power, which leaves less than a watt of 50 kW
_ROUNDING = 1e-9  # relative


class Fuses:
    """What passes the nodes with such limits. It follows the stays as they are fitted."""

    def __init__(self, plan: Plan) -> None:
        self.instants = read_instants(plan)
        self.limits = self.instants.limits()

    def check(self, form: ChargerFormat, stays: Sequence[Stay]) -> None:
        """Amps for another voltage or other phases than the plan's could trip a fuse."""
        wiring = self.instants.wiring
        if not wiring.in_amps.any():
            return
        if form.unit == "A" and form.voltage != wiring.voltage:
            raise InputError(
                f"The plan keeps its limits in amps at {figure(wiring.voltage)} V. Leave "
                f"{option('voltage')} out, or plan again at that voltage."
            )
        if form.phases != 3 and any(stay.device.phase < 0 <= stay.row for stay in stays):
            raise InputError(
                "The plan keeps its limits in amps with three phases for rows that state none. "
                f"Leave {option('phases')} out, or plan again with the column phases."
            )

    def _spans(self, stay: Stay) -> tuple[Ints, Ints]:
        """The spans of time that a stay draws in, at all its nodes; and its step in each."""
        instants = self.instants
        levels = (
            instants.tree.memberships(instants.wanted, np.array([stay.row]))
            if stay.row >= 0
            else []
        )
        nodes = np.array([node[0] for _, node in levels], np.int64)
        span = instants.spans(nodes, *instants.stays[:2, [stay.row] * len(nodes)])[0]
        span = span[np.isin(instants.step[span], stay.steps)]
        return span, np.searchsorted(stay.steps, instants.step[span])

    def _drawn(self, stay: Stay, kw: Floats) -> np.ndarray:
        return self.instants.drawn(kw, np.full(len(kw), max(stay.device.phase, 0)))

    def range(self, stay: Stay, kw: Floats, lowest: float, highest: float) -> Floats:
        """(2, n) the least and the most kW in each step, for a stay that now counts with `kw`."""
        ends = np.array([np.full(len(kw), lowest), np.full(len(kw), highest)], float)
        if not len(self.limits) or not len(span := (found := self._spans(stay))[0]):
            return ends
        instants, step = self.instants, found[1]
        others = instants.totals[span] - self._drawn(stay, kw[step])
        most = np.maximum(self.limits[span], instants.readings(instants.totals[span])) * (
            1 + _ROUNDING
        )

        def holds(power: Floats, at: Ints) -> np.ndarray:
            totals = others[at] + self._drawn(stay, power)
            return ~np.any(instants.readings(totals) > most[at] + _ROUNDING, axis=1)

        for end, tightest in zip(ends, (np.maximum, np.minimum), strict=True):
            at = np.flatnonzero(~holds(end[step], np.arange(len(span))))
            good, bad = kw[step[at]], end[step[at]]
            for _ in range(_HALVINGS * bool(len(at))):
                fits = holds(middle := (good + bad) / 2, at)
                good, bad = np.where(fits, middle, good), np.where(fits, bad, middle)
            tightest.at(end, step[at], good)
        return ends

    def move(self, stay: Stay, before: Floats, after: Floats) -> None:
        if len(self.limits):
            span, step = self._spans(stay)
            self.instants.totals[span] += self._drawn(stay, after[step]) - self._drawn(
                stay, before[step]
            )

    def warnings(self, late: bool) -> Iterator[str]:
        """`late` says that some car may draw after its departure."""
        instants = self.instants
        excess = (instants.readings() - self.limits * (1 + 1e-6)).max(axis=1, initial=0)
        if len(over := np.flatnonzero(excess > 1e-6)):
            yield (
                f"Rounding takes {owner(instants.tree, instants.node[over[0]])} past a limit that "
                f"a lower level cannot help, by up to {figure(excess.max())} A or kW."
            )
        if late and len(self.limits):
            yield (
                "The limits that hold at every instant do not allow for cars that draw after their "
                f"departure. Set {option('after')} to 0 to keep them whatever the cars do."
            )
