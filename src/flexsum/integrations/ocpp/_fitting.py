"""Fit all the stays of a plan in turn, each in the room that the others leave."""

import math
from dataclasses import dataclass

import numpy as np

from flexsum.common.arrays import Floats
from flexsum.common.errors import Infeasible
from flexsum.integrations.ocpp._fit import TooFewPeriods, fit
from flexsum.integrations.ocpp._fuses import Fuses
from flexsum.integrations.ocpp._limits import PlanMeters
from flexsum.integrations.ocpp._payload import ChargerFormat
from flexsum.integrations.ocpp._stays import Stay

_PASSES = 4  # over the stays that lost something; this bounds the time, and is not tuned
_ROUNDING = 1e-9  # in kW, or in levels


@dataclass(frozen=True)
class FittedStay:
    """The profile of a stay of n steps, and how it differs from the plan."""

    stay: Stay
    form: ChargerFormat
    levels: Floats  # (n + 1,): one for each step, and the last for all time after the departure
    power: Floats  # (n,): kW, as means over whole steps
    energy_kwh: float
    missing_kwh: float
    extra_cost: float

    @property
    def loss(self) -> tuple[float, float]:
        """Energy, and then cost. Both are rounded, so that noise is no reason to fit again."""
        return round(abs(self.missing_kwh), 2), max(round(np.nan_to_num(self.extra_cost), 3), 0.0)


@dataclass(frozen=True)
class ProfileFitter:
    """Fits stays to what the chargers accept, and keeps the ``meters`` up to date."""

    meters: PlanMeters
    fuses: Fuses
    form: ChargerFormat
    prices: Floats  # (T,): per kWh, or NaN
    step: int  # seconds
    after_kw: float  # the limit for a car that stays on after its departure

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
        fall, boost = self._room(old.stay)[0], self.step / np.diff(old.stay.edges)
        kw = new.power * boost
        least = self.fuses.range(old.stay, old.power * boost, kw.min(initial=0), 0.0)[0]
        fall = np.minimum(fall, np.maximum(old.power - least / boost, 0))
        return new if (old.power - new.power <= fall + _ROUNDING).all() else old

    def _room(self, stay: Stay) -> Floats:
        meters = self.meters.above(stay.device.group)
        return np.min([meter.room(stay.steps) for meter in meters], axis=0)

    def _fit(self, stay: Stay, present: Floats) -> FittedStay:
        """``present`` is the power with which the meters count this stay now."""
        device, form, price = stay.device, self.form.of(stay.device.phase), self.prices[stay.steps]
        unit = form.kw_per_level
        fall, rise = self._room(stay)
        # In a partly covered step the charger draws more than the mean, for the shorter time.
        boost = self.step / np.diff(stay.edges)
        wanted = np.array([stay.power, present - fall, present + rise]) * boost
        lowest = -device.discharge_kw if stay.discharges else 0.0
        least, most = self.fuses.range(stay, present * boost, lowest, device.max_kw)
        wanted = np.clip(wanted, lowest, device.max_kw)
        wanted[1:] = np.clip(wanted[1:], least, most)
        try:
            levels = self._levels(stay, wanted / unit, price)
        except TooFewPeriods as error:
            raise Infeasible(
                f"{device} needs {error} periods to keep the limits and close its profile, with "
                f"--max-periods {self.form.max_periods}. Raise that, or plan again with a longer "
                "--step."
            ) from None
        power, hours = levels[:-1] * unit / boost, self.step / 3600
        change = (power - stay.power) * hours
        return FittedStay(
            stay, form, levels, power, power.sum() * hours, -change.sum(), float(change @ price)
        )

    def _levels(self, stay: Stay, wanted: Floats, price: Floats) -> Floats:
        """The levels of `FittedStay`. ``wanted``, (3, n), has the planned, least and most.

        The closing period counts towards the most that a charger holds. Raises `TooFewPeriods`.
        """
        most, unit = int(self.form.max_periods), self.form.of(stay.device.phase).kw_per_level
        after_kw = max(min(self.after_kw, stay.device.max_kw), 0.0)
        closing, minimum = math.floor(after_kw / unit + _ROUNDING), stay.device.min_kw / unit
        steps = np.vstack([wanted, np.diff(stay.edges), np.nan_to_num(price)])

        def fitted(steps: Floats, periods: int) -> Floats:
            level, lower, upper, seconds, price = steps
            return fit(
                level, seconds, lower, upper, max_periods=periods, minimum=minimum, price=price
            )

        if not len(price):
            return np.array([closing], float)
        if most == 1 and not stay.discharges:  # there is no period to close with, so it runs on
            level, least = fitted(steps, 1)[0], math.ceil(minimum - _ROUNDING)
            if level == 0 and wanted[0].any() and least <= wanted[2].min() + _ROUNDING:
                level = least  # more than the car needs, rather than nothing
            return np.full(len(price) + 1, level, float)
        if closing == 0 or (round(wanted[0, -1]) == closing and not stay.discharges):
            # As a step of one second with a fixed level, it may share a period with those before.
            levels = fitted(np.column_stack([steps, (closing, closing, closing, 1, 0)]), most)
            if levels[-1] == closing:  # else a step that rounds to it has pulled it down
                return levels
        try:
            return np.append(fitted(steps, most - 1), closing)
        except TooFewPeriods as error:
            raise TooFewPeriods(error.args[0] + 1) from None

    def _adopt(self, fitted: FittedStay, present: Floats) -> FittedStay:
        boost = self.step / np.diff(fitted.stay.edges)
        self.fuses.move(fitted.stay, present * boost, fitted.power * boost)
        for meter in self.meters.above(fitted.stay.device.group):
            meter.load[fitted.stay.steps - meter.first] += fitted.power - present
        return fitted
