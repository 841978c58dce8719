import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsum.integrations.ocpp._fit import TooFewPeriods, fit


def runs(levels):
    return 1 + np.count_nonzero(np.diff(levels))


@st.composite
def stays(draw, lowest):
    steps = draw(st.integers(1, 9))

    def column(*values):
        return np.array(draw(st.lists(st.sampled_from(values), min_size=steps, max_size=steps)))

    level = column(lowest, 0.0, 60.0, 60.4, 95.5, 160.0)
    lower = np.maximum(level - column(1.0, 30.0, np.inf), lowest)
    upper = np.minimum(level + column(0.0, 30.0, np.inf), 160.0)
    return level, column(1.0, 400.0, 900.0), lower, upper


def fewest_by_search(level, lower, upper):
    """Try every way to cut the stay. Steps at the same level stay together."""
    changes = 1 + np.flatnonzero(np.diff(np.rint(level)))
    for count in range(len(changes) + 1):
        for cuts in itertools.combinations(changes, count):
            pieces = zip(np.split(lower, cuts), np.split(upper, cuts), strict=True)
            if all(low.max() <= high.min() for low, high in pieces):
                return count + 1


@given(stays(lowest=-160.0), st.integers(1, 9))
def test_a_fit_keeps_the_ranges_and_is_refused_only_if_none_exists(stay, most):
    level, _, lower, upper = stay
    needed = fewest_by_search(level, np.minimum(lower, np.floor(upper)), np.floor(upper))
    if needed > most:
        with pytest.raises(TooFewPeriods, match=str(needed)):
            fit(*stay, max_periods=most)
        return
    fitted = fit(*stay, max_periods=most)
    assert runs(fitted) <= most
    assert (fitted == np.rint(fitted)).all()
    assert (fitted <= upper).all()
    assert (fitted > lower - 1).all()


@given(stays(lowest=0.0), st.integers(1, 9))
def test_with_room_to_spare_only_rounding_changes_the_energy(stay, most):
    level, seconds, _, _ = stay
    fitted = fit(level, seconds, 0 * level, 0 * level + 160, max_periods=most)
    assert abs((fitted - level) @ seconds) <= seconds.sum() / 2


@given(stays(lowest=0.0), st.integers(1, 9))
def test_a_fitted_level_is_off_or_above_the_minimum(stay, most):
    level, seconds, _, upper = stay
    fitted = fit(level, seconds, 0 * level, upper, max_periods=most, minimum=60.0)
    assert ((fitted == 0) | (fitted >= 60)).all()


def test_energy_that_a_full_group_cannot_take_moves_to_another_period():
    level, upper = np.array([50.0, 0, 20, 20]), np.array([50.0, 0, 100, 100])
    assert fit(level, np.ones(4), np.zeros(4), upper, max_periods=2).tolist() == [0, 0, 45, 45]


def test_rounding_errors_cancel_and_leave_idle_steps_idle():
    level = np.array([10.4, 0, 20.4, 0, 30.2])
    fitted = fit(level, np.ones(5), np.zeros(5), np.full(5, 99.0), max_periods=9)
    assert fitted.tolist() == [10, 0, 21, 0, 30]


def test_what_a_charger_loses_at_full_power_is_made_up_where_it_has_room():
    level = np.array([32.5, 32.5, 32.5, 32.5, 10, 0])
    fitted = fit(level, np.ones(6), np.zeros(6), np.full(6, 32.5), max_periods=9)
    assert fitted.tolist() == [32, 32, 32, 32, 12, 0]
