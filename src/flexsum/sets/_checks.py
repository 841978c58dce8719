"""Casting and checking the arrays that callers hand in."""

from __future__ import annotations

import operator
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.errors import InputError

_FLOAT = np.dtype(float)


def numbers(name: str, value: ArrayLike) -> np.ndarray:
    """`value` as an array of floats."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in an array of regular shape.") from None


def fitted(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """`value` as floats, repeated to `shape` if it is a scalar or lacks leading axes."""
    array = numbers(name, value)
    if array.shape == shape:
        return array
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}. Give a scalar or an array of shape {shape}."
        ) from None


def require(good: np.ndarray, message: str, *values: np.ndarray, axes: str = "device step") -> None:
    """Raise for the first entry that is not `good`. `message` has a {} for each of `values`."""
    if np.count_nonzero(good) == good.size:
        return
    at = np.unravel_index(np.argmin(good), good.shape)
    where = ", ".join(f"{axis} {index}" for axis, index in zip(axes.split(), at, strict=False))
    text = message.format(*(f"{value[at]:.12g}" for value in values))
    raise InputError(f"{where.capitalize()}: {text}" if where else text)


def per_step(name: str, value: ArrayLike, horizon: int) -> np.ndarray:
    """A new array with one finite number for each step."""
    array = numbers(name, value)
    if array.shape != (horizon,):
        raise InputError(
            f"{name} has shape {array.shape}, but the fleet has {horizon} steps. "
            "Give one number for each step."
        )
    require(np.isfinite(array), name + " is {}. Give a finite number.", array, axes="step")
    return array.copy()


def step_count(value: int) -> int:
    try:
        horizon = operator.index(value)
    except TypeError:
        horizon = 0
    if not 1 <= horizon < 2**31 - 1:
        raise InputError(f"T is {value!r}. Give the number of steps as a whole number, 1 or more.")
    return horizon


def step_mask(steps: Iterable[int] | int, horizon: int) -> np.ndarray:
    """A set of steps, given as indices or as one boolean for each step, as a mask."""
    try:
        array = np.atleast_1d(steps if isinstance(steps, int | np.integer) else list(steps))
    except (TypeError, ValueError):
        raise InputError("steps must be step numbers, or one boolean for each step.") from None
    if array.dtype == bool and array.shape == (horizon,):
        return array
    mask = np.zeros(horizon, bool)
    if array.size == 0:
        return mask
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= horizon:
        raise InputError(
            f"steps must be whole numbers from 0 to {horizon - 1}, or one boolean for each step."
        )
    mask[array] = True
    return mask
