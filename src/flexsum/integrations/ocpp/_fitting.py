"""Fit all the stays of a plan in turn, each in the room that the others leave."""

from dataclasses import dataclass

import numpy as np

from flexsum.common.errors import Infeasible
from flexsum.integrations.ocpp._fit import TooFewPeriods, fit
from flexsum.integrations.ocpp._limits import PlanMeters
from flexsum.integrations.ocpp._stays import Stay, describe

_PASSES = 4


@dataclass(frozen=True)
class FittedStay:
    """A stay's level in each step, in tenths of the unit, and the same as the step's mean kW."""

    stay: Stay
    tenths: np.ndarray
    power: np.ndarray
    energy_kwh: float
    missing_kwh: float
    extra_cost: float

    @property
    def loss(self) -> tuple[float, float]:
        """Energy comes before cost. Both are rounded, so that noise is no reason to fit again."""
        return round(abs(self.missing_kwh), 2), max(round(np.nan_to_num(self.extra_cost), 3), 0.0)


@dataclass(frozen=True)
class ProfileFitter:
    meters: PlanMeters
    prices: np.ndarray
    step: int
    tenth_kw: float
    max_periods: int

    def fit_all(self, stays: list[Stay]) -> list[FittedStay]:
        """Fitting one stay frees room for others, so those that came off badly get more tries."""
        done = [self._adopt(self._fit(stay, stay.power), stay.power) for stay in stays]
        for _ in range(_PASSES - 1):
            improved = False
            for i, old in enumerate(done):
                if any(old.loss) and (new := self._refit(old)).loss < old.loss:
                    done[i], improved = self._adopt(new, old.power), True
            if not improved:
                break
        return done

    def _refit(self, old: FittedStay) -> FittedStay:
        try:
            new = self._fit(old.stay, old.power)
        except Infeasible:
            return old
        # The plan's own shape may no longer fit above an export limit, now that others have moved.
        fall, _ = self._room(old.stay)
        return new if (old.power - new.power <= fall + 1e-9).all() else old

    def _room(self, stay: Stay) -> np.ndarray:
        meters = self.meters.above(stay.device.group)
        return np.min([meter.room(stay.steps) for meter in meters], axis=0)

    def _fit(self, stay: Stay, present: np.ndarray) -> FittedStay:
        """``present`` is the power with which the meters count this stay now."""
        device, seconds, price = stay.device, np.diff(stay.edges), self.prices[stay.steps]
        fall, rise = self._room(stay)
        # In a partly covered step the charger draws more than the mean, for the shorter time.
        boost = self.step / seconds
        wanted = np.array([stay.power, present - fall, present + rise]) * boost
        lowest = -device.discharge_kw if stay.discharges else 0.0
        level, lower, upper = np.clip(wanted, lowest, device.max_kw) / self.tenth_kw
        rules = {"minimum": device.min_kw / self.tenth_kw, "price": np.nan_to_num(price)}
        try:
            tenths = fit(level, seconds, lower, upper, max_periods=self.max_periods, **rules)
        except TooFewPeriods as error:
            raise Infeasible(
                f"{describe(device)} needs {error} periods to keep the limits, with --max-periods "
                f"{self.max_periods}. Raise that, or plan again with a longer --step."
            ) from None
        power, hours = tenths * self.tenth_kw / boost, self.step / 3600
        change = (power - stay.power) * hours
        return FittedStay(stay, tenths, power, power.sum() * hours, -change.sum(), change @ price)

    def _adopt(self, fitted: FittedStay, present: np.ndarray) -> FittedStay:
        for meter in self.meters.above(fitted.stay.device.group):
            meter.load[fitted.stay.steps - meter.first] += fitted.power - present
        return fitted
