"""`optimize`: a network and its fleets, solved together and split to devices."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from flexsum._fleet import Fleet, feasible_set_of
from flexsum._objectives import Tracking
from flexsum._optimize import Progress, disaggregate, make_options, minimize
from flexsum.common.arrays import Floats
from flexsum.common.deadline import Deadline
from flexsum.common.errors import Infeasible, InputError, Unsolved
from flexsum.integrations.pypsa import _network
from flexsum.integrations.pypsa._keywords import sort_keywords
from flexsum.integrations.pypsa._master import Coupling, NetworkMaster
from flexsum.sets import PriceSignal, Response
from flexsum.solvers import Solution, oracle_of, relative_gap

if TYPE_CHECKING:
    from pypsa import Network

Split = Callable[..., Floats | csr_array]  # takes sparse=
MEGAWATT_HOURS = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0}


@dataclass(frozen=True, eq=False)
class NetworkSolution:
    """What the fleets do in a solved network, and how far from the best that can be.

    Attributes:
        power: MW drawn in each snapshot, with a column for each fleet's bus.
        value: The network's objective, with the fleets' wear.
        bound: No dispatch that the devices can follow has a lower value.
        gap: ``value - bound`` relative to ``|value|``, or to a thousandth of what the fleets'
            energy is worth if that is more.
        status: ``"optimal"`` if the gap is within the tolerance, and else ``"feasible"``.
    """

    power: pd.DataFrame = field(repr=False)
    value: float
    bound: float
    gap: float
    status: str
    _splits: Mapping[str, Split] = field(repr=False)

    def schedules(self, bus: str, sparse: bool = False) -> Floats | csr_array:
        """The (N, T) schedules of a fleet's devices, in its own energy per step.

        Args:
            bus: The fleet's bus.
            sparse: Return a SciPy CSR array.

        Raises:
            InputError: There is no fleet on that bus.
        """
        if bus not in self._splits:
            raise InputError(f"There is no fleet on bus {bus!r}. Choose from {list(self._splits)}.")
        return self._splits[bus](sparse=sparse)


def optimize(
    network: Network,
    fleets: Mapping[str, Fleet],
    *,
    unit: str,
    snapshots: Sequence[object] | pd.Index | None = None,
    extra_functionality: _network.Extra | None = None,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    progress: Progress | None = None,
    **model_options: Any,
) -> NetworkSolution:
    """Solve a PyPSA network with fleets on its buses, as if each device were a store of its own.

    The network is left solved, with the load ``"<bus> fleet"`` for each fleet.

    Args:
        network: A linear programme, with no investment periods or scenarios.
        fleets: A fleet for each bus that has one, with a step for each snapshot. A step lasts the
            hours in ``snapshot_weightings.stores``.
        unit: Of the fleets' energy per step: ``"Wh"``, ``"kWh"`` or ``"MWh"``. Wear is in the
            network's currency for each such unit.
        snapshots: Solve only these. The default is all.
        extra_functionality: Called with the network and the snapshots once the model is built. In
            it, a fleet's MW are ``Generator-p`` of ``"<bus> fleet"``, positive for consumption.
        tolerance: The relative gap at which a dispatch counts as optimal.
        time_limit: Seconds after which the best valid dispatch so far is taken.
        progress: Called in each round with the value and the bound, in the network's currency.
        model_options: Other keywords of ``network.optimize``: those of its model, such as
            ``transmission_losses``, and options of HiGHS, loose or in ``solver_options``.

    Returns:
        The fleets' power in MW, their devices' schedules, and the proven gap.

    Raises:
        InputError: An argument is wrong, or the network is not a linear programme.
        Infeasible: If the network cannot serve a fleet, whose bus is then the `group`.
        Unsolved: If no valid dispatch was found in time, or in a case that is not convex.
    """
    options = make_options(tolerance, time_limit, progress)
    if not (isinstance(fleets, Mapping) and fleets):
        raise InputError("Give the fleets as a dict from bus to Fleet, such as {'town': fleet}.")
    if unit not in MEGAWATT_HOURS:
        raise InputError(f"unit is {unit!r}. Give that of the fleets' energy: Wh, kWh or MWh.")
    buses = list(fleets)
    _network.check_network(network, buses)
    keywords = sort_keywords(network, model_options)
    sooner = min(options.deadline.seconds_left, keywords.time_limit)
    options = replace(options, deadline=Deadline.after(sooner))
    weightings = _network.weightings(network, snapshots)
    megawatts = MEGAWATT_HOURS[unit] / weightings["stores"].to_numpy()
    wear_weights = {bus: _wear_weight(bus, fleets[bus], weightings) for bus in buses}

    with _network.free_consumers(network, buses):
        program = _network.NetworkProgram(
            network, buses, weightings.index, extra_functionality, keywords.model
        )
        couplings = [
            Coupling(b, fleets[b], program.power(b), megawatts, wear_weights[b]) for b in buses
        ]
        master = NetworkMaster(program.lp, couplings, keywords.highs)
        bound = master.optimise(options)
        responses, splits = _disaggregate(master, couplings, options.deadline)
        program.assign(point := master.point, keywords.assign_all_duals)
    columns = {bus: r.profile * megawatts + 0.0 for bus, r in zip(buses, responses, strict=True)}
    power = pd.DataFrame(columns, weightings.index)
    _network.leave_loads(network, power)
    gap = float(relative_gap(point.value, bound, master.scale))
    status = "optimal" if gap <= max(tolerance, 1e-12) else "feasible"
    return NetworkSolution(power, point.value, float(min(bound, point.value)), gap, status, splits)


def _wear_weight(bus: str, fleet: Fleet, weightings: pd.DataFrame) -> float:
    """How often the objective counts each hour of the fleet, which is checked here."""
    feasible_set_of(fleet)
    if fleet.horizon != len(weightings):
        raise InputError(
            f"The fleet on bus {bus!r} has {fleet.horizon} steps, and there are {len(weightings)} "
            "snapshots. Give it a step for each, or choose some with snapshots=."
        )
    counts = (weightings["objective"] / weightings["stores"]).to_numpy()
    if not fleet.exact and not np.allclose(counts, counts[0], rtol=1e-9, atol=0):
        signals = [PriceSignal(sign * (-1.0) ** np.arange(len(counts)), 0.0) for sign in (1, -1)]
        signals.append(PriceSignal(np.ones(len(counts)), 0.0))
        if any(oracle_of(feasible_set_of(fleet)).respond(signal).own_cost for signal in signals):
            raise InputError(
                f"The fleet on bus {bus!r} has wear, which costs the same in every step, but the "
                "objective counts some snapshots' hours more often than others. Make "
                "snapshot_weightings.objective one multiple of snapshot_weightings.stores."
            )
    return float(counts[0])


def _disaggregate(
    master: NetworkMaster, couplings: list[Coupling], deadline: Deadline
) -> tuple[list[Response], dict[str, Split]]:
    """Profiles that the devices can follow, with the network solved for them, and their splits."""
    responses, moved = master.responses, []
    splits: dict[str, Split] = {}
    for number, coupling in enumerate(couplings):
        mixed = responses[number]
        if coupling.fleet.exact:
            splits[coupling.bus] = partial(disaggregate, coupling.fleet, mixed.profile)
            continue
        plan = _nearest_schedules(coupling.fleet, mixed.profile)
        responses[number], splits[coupling.bus] = Response(plan.profile, plan.value), plan.schedules
        off = np.abs(plan.profile - mixed.profile).max() > 1e-8 * np.abs(mixed.profile).max()
        if off or not np.isclose(plan.value, mixed.own_cost, rtol=1e-7, atol=0):
            moved.append(coupling.bus)
    if moved:
        try:
            in_time = master.fix(responses, deadline)
        except Unsolved:
            raise Unsolved(
                f"No dispatch was found in which every device on bus {moved[0]!r} keeps its "
                "minimum, and none charges and discharges at once. One may exist: give the fleet "
                "the limit of its connection, with limited()."
            ) from None
        if not in_time:
            raise deadline.failure()
    return responses, splits


def _nearest_schedules(fleet: Fleet, profile: np.ndarray) -> Solution:
    """The schedules of least wear for a profile, or else for the nearest that can be followed."""
    free = np.zeros(fleet.horizon)
    with suppress(Infeasible, Unsolved):
        return minimize(fleet.limited(profile, profile), free)
    nearest = minimize(fleet, Tracking(profile)).profile
    leeway = 1e-9 * np.abs(nearest).max()
    return minimize(fleet.limited(nearest - leeway, nearest + leeway), free)
