"""From callers' arrays to a checked table of devices."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flexsum.common.arrays import offsets_of
from flexsum.common.errors import InputError
from flexsum.kernels import find_stuck, pack, screen_windows
from flexsum.kernels import table as columns
from flexsum.kernels.table import DeviceArrays, Losses, Slots
from flexsum.sets._checks import fitted, numbers, require, step_count
from flexsum.sets._devices import Devices

BLOCK = 4096  # rows that are filled together, while they are in the cache
_PLAIN = {int, float}
BOUNDS = "u_lo", "u_hi", "x_lo", "x_hi"
WINDOW_COLUMNS = *BOUNDS, "e_lo", "e_hi", "arrival", "departure"
LOSSLESS = {
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "loss": 0.0,
    "minimum": 0.0,
    "wear": 0.0,
    "initial": 0.0,
}
SLOT_LOSSLESS = {
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "keep": 1,
    "minimum": 0,
    "wear": 0,
}


def _check_range(name: str, lo: np.ndarray, hi: np.ndarray, axes: str = "device step") -> None:
    """Only u must be finite."""
    if name == "u":
        if ((lo <= hi) & (lo > -np.inf) & (hi < np.inf)).all():
            return
    elif ((lo <= hi) & (lo < np.inf) & (hi > -np.inf)).all():
        return
    for side, values, wrong in (("lo", lo, np.inf), ("hi", hi, -np.inf)):
        good = np.isfinite(values) if name == "u" else ~np.isnan(values) & (values != wrong)
        remedy = "a finite number" if name == "u" else f"a number, or {-wrong} for no bound"
        require(good, f"{name}_{side} is {{}}. Give {remedy}.", values, axes=axes)
    message = f"the bounds are crossed: {name}_lo is {{}}, above {name}_hi, {{}}. Correct one."
    require(lo <= hi, message, lo, hi, axes=axes)


def _check_losses(given: dict[str, np.ndarray], two_way: np.ndarray, axes: str) -> None:
    for name, values in given.items():
        if name.endswith("efficiency"):
            good, remedy = values > 0, "a number above 0"
        elif name == "loss":
            good, remedy = (
                (values >= 0) & (values < 1),
                "the share lost per step, from 0 to below 1",
            )
        elif name == "keep":
            good, remedy = (values > 0) & (values <= 1), "a share above 0, up to 1"
        elif name == "initial":
            good, remedy = np.isfinite(values), "a finite number"
        else:
            good, remedy = values >= 0, "0 or more"
        require(good & np.isfinite(values), f"{name} is {{}}. Give {remedy}.", values, axes=axes)
    trip = given["charge_efficiency"] * given["discharge_efficiency"]
    message = "a round trip has efficiency {}, which would make energy. Give shares of at most 1."
    require(~two_way | (trip <= 1), message, trip, axes=axes)


def _blank(size: int, pool: int = 0) -> DeviceArrays:
    windows = np.zeros((size, 9))
    windows[:, columns.GAIN] = 1
    slots = np.empty(pool, np.uint32), np.empty((pool, 4))
    return DeviceArrays(
        windows, np.zeros(size + 1, np.int64), *slots, np.empty((0, 7)), np.empty((0, 4))
    )


def _given(losses: Mapping[str, ArrayLike]) -> bool:
    """Whether any loss keyword may differ from its default."""
    return not (_PLAIN.issuperset(map(type, losses.values())) and losses == LOSSLESS)


def checked(devices: Devices) -> Devices:
    """The same devices, if each has a schedule."""
    device, step, missing = find_stuck(devices.table, devices.longest)
    if device >= 0:
        missing *= devices.table.windows[device, columns.GAIN]
        raise InputError(
            f"Device {device}, step {step}: no schedule can meet the bounds. The energy bounds "
            f"up to this step are out of reach of u_lo..u_hi by {missing:.6g}. Widen one of them."
        )
    return devices


def window_devices(
    horizon: int, arrival: ArrayLike, departure: ArrayLike, *bounds: ArrayLike, **losses: ArrayLike
) -> Devices:
    """Devices with constant bounds. The arguments are those of `Fleet.from_windows`."""
    values = dict(zip(WINDOW_COLUMNS, (*bounds, arrival, departure), strict=True))
    losses = {**LOSSLESS, **losses}
    horizon = step_count(horizon)
    lossy = _given(losses)
    arrays = {k: numbers(k, v) for k, v in (values | losses if lossy else values).items()}
    shapes = {array.shape for array in arrays.values()} - {()}
    if len(shapes) > 1:
        shapes -= {(1,)}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        found = ", ".join(f"{k} {array.shape}" for k, array in arrays.items() if array.shape)
        raise InputError(f"Give scalars or arrays of one length, N. The shapes are: {found}.")
    size = shapes.pop()[0] if shapes else 1
    table, sources = _blank(size), [arrays[name] for name in values]
    for first in range(0, size, BLOCK):
        block = table.windows[first : first + BLOCK].T
        for column, source in enumerate(sources):
            block[column] = source[first : first + BLOCK] if source.size > BLOCK else source
    given = {name: np.broadcast_to(arrays[name], size) for name in losses} if lossy else {}
    formed, fine = screen_windows(table.windows, horizon)
    if not formed:
        _check_windows(table.windows, horizon, given.get("initial", 0.0))
    if given:
        u_lo, u_hi = table.windows.T[:2]
        _check_losses(given, (u_lo < 0) & (u_hi > 0), "device")
        return checked(Devices(horizon, _window_losses(table, given)))
    return Devices(horizon, table) if fine else checked(Devices(horizon, table))


def _check_windows(windows: np.ndarray, horizon: int, initial: np.ndarray | float) -> None:
    """Name the first fault. A device that is never present is none, and gets the window 0..0."""
    u_lo, u_hi, x_lo, x_hi, e_lo, e_hi, arrival, departure, _ = windows.T
    for name, lo, hi in (("u", u_lo, u_hi), ("x", x_lo, x_hi), ("e", e_lo, e_hi)):
        _check_range(name, lo, hi)
    inside = (arrival >= 0) & (arrival <= departure) & (departure <= horizon)
    message = f"arrival is {{}} and departure {{}}. Give 0 <= arrival <= departure <= {horizon}."
    require(inside, message, arrival, departure)
    absent, content = arrival == departure, ~((e_lo > initial) | (initial > e_hi))
    message = "no schedule can meet the bounds: it is never present, but must end at {}..{}."
    require(~absent | content, message, e_lo, e_hi)
    arrival[absent] = departure[absent] = 0


def _window_losses(table: DeviceArrays, given: dict[str, np.ndarray]) -> DeviceArrays:
    """Attach losses. Those of a one-way device that does not leak only rescale its bounds."""
    windows, losses = table.windows, np.empty((len(table.windows), 7))
    for column, name in enumerate(LOSSLESS):
        losses[:, column] = given[name]
    eta_in, eta_out, keep, minimum, wear, initial, sweep = losses.T
    keep[:] = 1 - keep
    u_lo, u_hi, tight = windows[:, columns.U_LO], windows[:, columns.U_HI], keep == 1
    gain = np.where(u_lo >= 0, eta_in, np.where(u_hi <= 0, 1 / eta_out, 1.0))
    one_way = tight & ((u_lo >= 0) | (u_hi <= 0))
    gain[~one_way] = eta_in[one_way] = eta_out[one_way] = 1
    for column in range(columns.X_LO, columns.E_HI + 1):
        windows[:, column] = (windows[:, column] - initial * tight) / gain
    windows[:, columns.GAIN], initial[tight], wear[u_lo >= 0], minimum[u_hi <= 0] = gain, 0, 0, 0
    sweep[:] = np.where(tight & ~one_way, columns.TWO_PRICES, columns.GENERAL)
    sweep[tight & (eta_in == 1) & (eta_out == 1) & (wear == 0)] = columns.LOSSLESS
    needed = (sweep != columns.LOSSLESS).any() or minimum.any()
    return table._replace(losses=losses) if needed else table


def dense_devices(values: Mapping[str, ArrayLike], losses: Mapping[str, ArrayLike]) -> Devices:
    arrays = [numbers(name, value) for name, value in values.items()]
    shape = max((array.shape for array in arrays), key=lambda s: (len(s), np.prod(s) or np.inf))
    if len(shape) not in (1, 2):
        raise InputError(f"The bounds have shape {shape}. Give arrays of shape (N, T).")
    size, horizon = shape[0] if len(shape) == 2 else 1, step_count(shape[-1])
    bounds = [fitted(n, a, (size, horizon)) for n, a in zip(BOUNDS, arrays, strict=True)]
    _check_range("u", bounds[0], bounds[1])
    _check_range("x", bounds[2], bounds[3])
    if _given(losses):
        return _dense_lossy(bounds, losses)
    table = _blank(size, size * horizon)
    u_lo, u_hi, x_lo, x_hi = (np.require(bound, requirements=["C", "W"]) for bound in bounds)
    pack(u_lo, u_hi, x_lo, x_hi, table)
    used = table.offsets[-1]
    table = table._replace(steps=table.steps[:used].copy(), bounds=table.bounds[:used].copy())
    return checked(Devices(horizon, table))


def _dense_lossy(bounds: list[np.ndarray], losses: Mapping[str, ArrayLike]) -> Devices:
    shape = size, horizon = bounds[0].shape
    given = {}
    for name, value in losses.items():
        array = numbers(name, value)
        if array.ndim < 2 or name in ("wear", "initial"):
            array = fitted(name, array, (size,))[:, None]
        given[name] = fitted(name, array, shape)
    _check_losses(given, (bounds[0] < 0) & (bounds[1] > 0), "device step")
    keep = 1 - given["loss"]
    left = given["initial"] * np.cumprod(keep, axis=1)
    bounds = [bounds[0], bounds[1], bounds[2] - left, bounds[3] - left]
    slots = Slots(np.tile(np.arange(horizon), size), *(bound.ravel() for bound in bounds))
    by_slot = given["charge_efficiency"], given["discharge_efficiency"], keep, given["minimum"]
    offsets, wear = np.arange(size + 1) * horizon, given["wear"][:, 0]
    return checked(pooled(horizon, offsets, slots, Losses(*(a.ravel() for a in by_slot)), wear))


def slot_devices(
    horizon: int,
    offsets: np.ndarray,
    step: np.ndarray,
    *bounds: ArrayLike,
    **given_losses: ArrayLike,
) -> Devices:
    """Devices with the `BOUNDS` by slot. Device i owns the slots ``offsets[i]:offsets[i + 1]``.

    Its steps may have gaps and repeats. Its stored energy starts at 0. The losses are those of
    `Fleet.from_windows`, by slot but for `wear`, with the share `keep` in place of ``1 - loss``.
    """
    values, losses = dict(zip(BOUNDS, bounds, strict=True)), {**SLOT_LOSSLESS, **given_losses}
    offsets, step = np.array(offsets, np.int64), np.asarray(step, np.int64)
    if offsets[0] != 0 or offsets[-1] != len(step) or (np.diff(offsets) < 0).any():
        raise InputError("offsets must rise from 0 to the number of slots.")
    require((step >= 0) & (step < horizon), "step {} is outside the horizon.", step, axes="slot")
    slots = Slots(step, *(fitted(name, value, step.shape) for name, value in values.items()))
    _check_range("u", slots.u_lo, slots.u_hi, "slot")
    _check_range("x", slots.x_lo, slots.x_hi, "slot")
    wear = fitted("wear", losses["wear"], (len(offsets) - 1,))
    given = {name: fitted(name, v, step.shape) for name, v in losses.items() if name != "wear"}
    _check_losses(given, (slots.u_lo < 0) & (slots.u_hi > 0), "slot")
    return checked(pooled(step_count(horizon), offsets, slots, Losses(*given.values()), wear))


def pooled(
    horizon: int, offsets: np.ndarray, slots: Slots, losses: Losses, wear: np.ndarray
) -> Devices:
    """Devices from valid arrays by slot. Losses that only rescale a device are divided out."""
    size, counts = len(offsets) - 1, np.diff(offsets)
    owner = np.repeat(np.arange(size), counts)

    def anywhere(flags: np.ndarray) -> np.ndarray:
        return np.bincount(owner[flags], minlength=size) > 0

    # A device's gain is the slope of stored energy wherever it can move, if that is constant.
    slope = np.where(slots.u_hi > 0, losses.eta_in, 1 / losses.eta_out)
    moves, gain = (slots.u_lo != 0) | (slots.u_hi != 0), np.ones(size)
    gain[owner[moves]] = slope[moves]
    bent = moves & (slope != gain[owner]) | (slots.u_lo < 0) & (1 / losses.eta_out != slope)
    wear = np.where(anywhere(slots.u_lo < 0), wear, 0.0)
    general = anywhere(bent | (losses.keep != 1)) | (wear != 0)
    # The lossless sweep ranks slots by their step, so it cannot take two in one.
    visits = np.sort(owner * 2**32 + slots.step, kind="stable")
    general[visits[1:][visits[1:] == visits[:-1]] >> 32] = True
    gain[general] = 1

    table = _blank(size)._replace(offsets=offsets_of(counts), steps=slots.step.astype(np.uint32))
    table.windows[:, columns.GAIN] = gain
    scaled = slots.x_lo / gain[owner], slots.x_hi / gain[owner]
    table = table._replace(bounds=np.column_stack((slots.u_lo, slots.u_hi, *scaled)))
    minimum = np.where(slots.u_hi > 0, losses.minimum, 0.0)
    if general.any() or minimum.any():
        by_device, by_slot = np.zeros((size, 7)), np.column_stack((*losses[:3], minimum))
        by_device[:, : columns.MINIMUM] = by_slot[~general[owner], : columns.MINIMUM] = 1
        by_device[:, columns.WEAR] = wear
        by_device[:, columns.SWEEP] = np.where(general, columns.GENERAL, columns.LOSSLESS)
        table = table._replace(losses=by_device, slot_losses=by_slot)
    return Devices(horizon, table)
