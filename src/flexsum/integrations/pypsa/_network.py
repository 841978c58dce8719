"""All that touches PyPSA and linopy: checks, the network's LP, and writing a solution back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from flexsum.common.errors import InputError
from flexsum.integrations.pypsa._master import NetworkPoint
from flexsum.solvers.lp import Matrices

if TYPE_CHECKING:
    from linopy import Constraints, Variables
    from pypsa import Network

Extra = Callable[["Network", pd.Index], object]
CARRIER = "flexsum"  # marks the components that stand for fleets


def load_name(bus: str) -> str:
    return f"{bus} fleet"


def check_network(network: Network, buses: Sequence[str]) -> None:
    """Refuse a network that cannot take fleets on these buses."""
    try:
        import pypsa
    except ImportError as error:
        raise ImportError("This needs PyPSA: pip install 'flexsum[pypsa]'.") from error
    if not isinstance(network, pypsa.Network):
        raise InputError(f"Expected a pypsa.Network, not {type(network).__name__}.")
    if network.has_periods or network.has_scenarios:
        raise InputError(
            "A fleet runs through one sequence of snapshots, and this network has investment "
            "periods or scenarios. Give a network without them."
        )
    for bus in buses:
        if bus not in network.buses.index:
            some = ", ".join(map(repr, network.buses.index[:8])) or "none"
            more = ", ..." if len(network.buses) > 8 else ""
            raise InputError(f"The network has no bus {bus!r}. Its buses are {some}{more}.")
        name = load_name(bus)
        if (
            name in network.generators.index
            or network.loads["carrier"].get(name, CARRIER) != CARRIER
        ):
            raise InputError(
                f"The fleet on bus {bus!r} needs the name {name!r}, which a load or generator of "
                "the network has. Rename that one."
            )


def weightings(network: Network, snapshots: Sequence[object] | pd.Index | None) -> pd.DataFrame:
    """The weightings of the snapshots to solve. Those of stores are the steps' hours."""
    table = network.snapshot_weightings
    if snapshots is not None:
        if len(unknown := pd.Index(snapshots).difference(table.index)):
            raise InputError(f"The network has no snapshot {unknown[0]}.")
        table = table.loc[snapshots]
    hours = table["stores"]
    if len(bad := hours[~(np.isfinite(hours) & (hours > 0))]):
        raise InputError(
            f"Snapshot {bad.index[0]} has the store weighting {bad.iloc[0]}. Give its length in "
            "hours, above 0, in snapshot_weightings.stores."
        )
    if isinstance(table.index, pd.DatetimeIndex):
        gaps = np.unique(np.diff(table.index) / pd.Timedelta(hours=1)).astype(float)
        if len(gaps) == 1 and not np.allclose(hours, gaps[0]):
            warnings.warn(
                f"The snapshots are {gaps[0]:g} h apart, but snapshot_weightings.stores makes a "
                f"step of the fleet last {hours.mean():g} h, as it would for a store. If that is "
                f"not meant, set the weightings to {gaps[0]:g}.",
                stacklevel=3,
            )
    return table


@contextmanager
def free_consumers(network: Network, buses: Sequence[str]) -> Iterator[None]:
    """For a while, give each bus an unbounded consumer, in place of an earlier solve's load."""
    names = [load_name(bus) for bus in buses]
    earlier = network.loads["active"][network.loads.index.isin(names)].copy()
    network.loads.loc[earlier.index, "active"] = False
    if new_carrier := CARRIER not in network.carriers.index:
        network.add("Carrier", CARRIER)
    unbounded: dict[str, Any] = {"p_nom": 1, "p_min_pu": -np.inf, "p_max_pu": np.inf}
    network.add("Generator", names, bus=buses, carrier=CARRIER, sign=-1, **unbounded)
    try:
        yield
    finally:
        network.remove("Generator", names)
        if new_carrier:
            network.remove("Carrier", CARRIER)
        network.buses.loc[network.buses["generator"].isin(names), "generator"] = ""
        network.loads.loc[earlier.index, "active"] = earlier


class NetworkProgram:
    """The LP of a network that has `free_consumers`."""

    def __init__(
        self,
        network: Network,
        buses: Sequence[str],
        snapshots: pd.Index,
        extra: Extra | None,
        options: Mapping[str, Any],
    ) -> None:
        self.network, self.model = network, network.optimize.create_model(snapshots, **options)
        # The model has its bounds now. From here on, statistics must see no generating capacity.
        consumers = [load_name(bus) for bus in buses]
        network.generators.loc[consumers, ["p_nom", "p_min_pu", "p_max_pu"]] = 0.0
        if extra is not None:
            extra(network, snapshots)
        if self.model.type != "LP" or self.model.objective.sense != "min":
            raise InputError(
                f"Fleets respond to the prices of a linear programme that is minimised, and this "
                f"network's is a {self.model.type} ({self.model.objective.sense}). Pass "
                "linearized_unit_commitment=True for committable units, and leave out modular "
                "sizes and quadratic costs."
            )
        self.model.constraints.sanitize_zeros()
        self.model.constraints.sanitize_infinities()
        m = self.model.matrices
        self.variables, self.rows = m.vlabels, m.clabels
        row_lo, row_hi = (
            np.where(m.sense == "<", -np.inf, m.b),
            np.where(m.sense == ">", np.inf, m.b),
        )
        self.lp = Matrices(m.c, m.lb, m.ub, sparse.csr_array(m.A), row_lo, row_hi)

    def power(self, bus: str) -> np.ndarray:
        """Where a fleet's MW stand among the variables."""
        labels = self.model["Generator-p"].labels.sel(name=load_name(bus)).to_numpy()
        return pd.Index(self.variables).get_indexer(labels)

    def assign(self, point: NetworkPoint, all_duals: bool) -> None:
        """Give the network its dispatch and duals, as its own solver would."""
        from linopy.constants import Result, Solution, Status

        def by_label(
            values: np.ndarray, labels: np.ndarray, parts: Variables | Constraints
        ) -> np.ndarray:
            spread = np.full(max(part.range[1] for _, part in parts.items()), np.nan)
            spread[labels] = values
            return spread

        primal = by_label(point.primal, self.variables, self.model.variables)
        dual = by_label(point.dual, self.rows, self.model.constraints)
        status = Status.from_termination_condition("optimal")
        self.model.assign_result(Result(status, Solution(primal, dual, point.value)))
        self.network.optimize.assign_solution()
        self.network.optimize.assign_duals(all_duals)


def leave_loads(network: Network, power: pd.DataFrame) -> None:
    """Put the fleets' MW in the network as loads, and let PyPSA work out what follows."""
    if CARRIER not in network.carriers.index:
        network.add("Carrier", CARRIER)
    for bus in power:
        if (name := load_name(bus)) not in network.loads.index:
            network.add("Load", name, bus=bus, carrier=CARRIER)
        network.loads.loc[name, ["bus", "active"]] = bus, True
        if name not in network.loads_t.p_set:
            network.loads_t.p_set[name] = 0.0
        network.loads_t.p_set.loc[power.index, name] = power[bus]
    network.optimize.post_processing()
