"""What an offer is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexsum.common.arrays import Floats, Mask
from flexsum.common.errors import InputError
from flexsum.common.words import figure
from flexsum.planning.results import Plan

LADDER_COLUMNS = ("direction", "kw", "cost", "extra_cost", "rebound_kwh", "rebound_kw")
BID_DIRECTIONS = ("down", "up")  # of an offer with a confidence


def past_offers(backtest: pd.DataFrame, direction: str) -> tuple[Floats, Floats, Mask]:
    """By day of a backtest: the kW offered, the kW possible, and whether the offer was too high."""
    kw, possible = (backtest[f"{direction}{own}_kw"].to_numpy() for own in ("", "_possible"))
    return kw, possible, kw > possible * (1 + 1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Offer:
    """What a fleet can promise for a window, with the plans that deliver it.

    Attributes:
        down_kw: The most by which it can stay below the baseline in every step of the window.
        up_kw: The most by which it can stay above.
        cap_kw: The lowest power that it can stay at or under. It is NaN with a confidence.
        ladder: ``direction, kw, cost, extra_cost, rebound_kwh, rebound_kw`` for each size.
        plans: One for each line of the ladder.
        profile: The baseline, and the fleet's power under the largest offers.
        summary: The above as plain values, with the warnings.
        backtest: With a confidence, ``day, down_kw, down_possible_kw, up_kw, up_possible_kw``:
            what the same rule offered on past days, and what could be held. Otherwise None.
    """

    down_kw: float
    up_kw: float
    cap_kw: float
    ladder: pd.DataFrame
    plans: tuple[Plan, ...]
    profile: pd.DataFrame
    summary: dict[str, Any]
    backtest: pd.DataFrame | None = None

    def plan(self, direction: str) -> Plan:
        """The plan that delivers the largest offer in one direction.

        Args:
            direction: ``"down"``, ``"up"`` or ``"cap"``.
        """
        lines = np.flatnonzero(self.ladder["direction"] == direction)
        if self.backtest is not None:
            raise InputError(
                "An offer with a confidence has no plan, since its cars are not known yet. Once "
                "they are, make an offer without one, for the size that was bid."
            )
        if not len(lines):
            offered = ", ".join(self.ladder["direction"].unique())
            raise InputError(f"There is no {direction!r} offer. The fleet offers: {offered}.")
        return self.plans[lines[-1]]

    def __repr__(self) -> str:
        sizes = (figure(size) for size in (self.down_kw, self.up_kw, self.cap_kw))
        if self.backtest is not None:
            head = "Offer for {} to {}, with a confidence of {:g}: {} kW down, {} kW up"
            return head.format(*self.summary["window"], self.summary["confidence"], *sizes)
        head = "Offer for {} to {}: {} kW down, {} kW up, or a cap of {} kW"
        return (
            f"{head.format(*self.summary['window'], *sizes)}\n{self.ladder.to_string(index=False)}"
        )
