"""General affine: each device holds an affine image of one base set, the fleet's mean.

Al Taha, Vincent and Bitar (arXiv 2207.07067). Per device, the trace of the map is maximised,
and Farkas' lemma keeps the image inside the device. The LP is written in cumulative energy, which
leaves the trace as it is and makes every row a difference of two coordinates. Pinned
directions and redundant rows are taken out first.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import linear

from ._devices import (
    Devices,
    Outcome,
    Task,
    best_point,
    increments,
    largest_gains,
    middle,
    tighten,
)

_SIMPLEX_ROWS = 5000
"""Above this many rows, the interior-point method wins from a cold start."""


class _Shape(NamedTuple):
    """A device in its fewest coordinates y: its cumulative energy is centre + basis y.

    With a zero put in front of y, y[t] - y[s] <= room[s, t], and `needed` marks the facets.
    """

    centre: np.ndarray
    basis: np.ndarray
    room: np.ndarray
    needed: np.ndarray


def general_affine(devices: Devices, task: Task) -> Outcome | None:
    """The best profile in the sum of the images, or None if none meets the task's constraints."""
    tight = tighten(devices)
    base = _shape(tight.mean())
    shifts, maps = _fit_all([_shape(device) for device in tight.each()], base)
    facets = _facets(base.needed)
    region = linear.Programme(np.zeros(maps.shape[-1]), facets, -np.inf, base.room[base.needed])
    image = increments(maps.sum(axis=0).T).T
    point = best_point(task, increments(shifts.sum(axis=0)), image, region)
    if point is None:
        return None
    schedules = increments(shifts + maps @ point)
    return Outcome(schedules.sum(axis=0), schedules)


def _shape(tight: Devices) -> _Shape:
    centre, tolerance = np.r_[0.0, middle(tight)], tight.tolerance()
    room = largest_gains(tight) - (centre - centre[:, None])
    # Instants between which the energy is fixed move as one, and those tied to the start stay put.
    leader = (room + room.T <= tolerance).argmax(axis=0)
    leaders = np.unique(leader)
    basis = (leader[1:, None] == leaders[1:]).astype(float)
    room = np.maximum(room[np.ix_(leaders, leaders)], 0.0)
    np.fill_diagonal(room, np.inf)
    by_detour = (room[:, :, None] + room[None, :, :]).min(axis=1)
    return _Shape(centre[1:], basis, room, room < by_detour - tolerance / 1000)


def _facets(needed: np.ndarray) -> sparse.csr_array:
    source, target = np.nonzero(needed)
    unit = np.eye(len(needed))[:, 1:]
    return sparse.csr_array(unit[target] - unit[source])


def _fit_all(shapes: list[_Shape], base: _Shape) -> tuple[np.ndarray, np.ndarray]:
    """Shifts (N, T) and maps (N, T, k) from the base's coordinates to cumulative energy."""
    shifts = np.array([shape.centre for shape in shapes])
    maps = np.zeros((*shifts.shape, base.basis.shape[1]))
    families = defaultdict(list)
    for index, shape in enumerate(shapes):
        if shape.basis.size and base.basis.size:
            families[shape.basis.tobytes()].append(index)
    for family in families.values():
        basis = shapes[family[0]].basis
        cut = basis.shape[1] * maps.shape[-1]
        for member, point in _fit_family([shapes[index] for index in family], base):
            maps[family[member]] = basis @ point[:cut].reshape(basis.shape[1], -1)
            shifts[family[member]] += basis @ point[cut : cut + basis.shape[1]]
    return shifts, maps


def _fit_family(family: list[_Shape], base: _Shape) -> Iterator[tuple[int, np.ndarray]]:
    """Devices with the same coordinates differ only in the right-hand side: solve them warm."""
    needed = np.any([shape.needed for shape in family], axis=0)
    rooms = np.array([shape.room[needed] for shape in family])
    programme = _programme(family[0].basis, _facets(needed), base)
    model = linear.load(programme, solver="simplex", presolve="off", simplex_scale_strategy=0)
    equalities = programme.matrix.shape[0] - rooms.shape[1]
    for turn, member in enumerate(_tour(rooms)):
        linear.set_rows(model, programme.row_lo, np.r_[np.zeros(equalities), rooms[member]])
        if equalities > _SIMPLEX_ROWS and not (turn and _finishes_warm(model, equalities // 4)):
            model.setOptionValue("solver", "ipm")
        yield member, linear.optimum(model)


def _finishes_warm(model: Any, pivots: int) -> bool:
    """Try a few pivots from the last basis. A distant optimum is found sooner from scratch."""
    usual = model.getOptions().simplex_iteration_limit
    model.setOptionValue("solver", "simplex")
    model.setOptionValue("simplex_iteration_limit", pivots)
    model.run()
    model.setOptionValue("simplex_iteration_limit", usual)
    return model.modelStatusToString(model.getModelStatus()) == "Optimal"


def _tour(rooms: np.ndarray) -> list[int]:
    """An order in which each device is followed by the one nearest in shape, whatever its size."""
    shapes = rooms / np.linalg.norm(rooms, axis=1, keepdims=True)
    order, left = [0], list(range(1, len(rooms)))
    while left:
        order.append(left.pop(int(np.argmax(shapes[left] @ shapes[order[-1]]))))
    return order


def _programme(basis: np.ndarray, facets: sparse.csr_array, base: _Shape) -> linear.Programme:
    """Columns: the map, the shift and Farkas' multipliers. The last rows await a device's room."""
    base_facets, base_room = _facets(base.needed), base.room[base.needed]
    (rows, size), (base_rows, base_size) = facets.shape, base_facets.shape
    each_row = sparse.eye_array(rows)
    matrix = sparse.block_array(
        [
            [
                -sparse.kron(facets, sparse.eye_array(base_size), format="csr"),
                None,
                sparse.kron(each_row, base_facets.T, format="csr"),
            ],
            [None, facets, sparse.kron(each_row, base_room[None, :], format="csr")],
        ]
    )
    # The map is zero across the base's flat directions, so its trace needs a pseudo-inverse.
    trace = increments(basis.T) @ np.linalg.pinv(increments(base.basis.T))
    return linear.Programme(
        np.r_[-trace.ravel().round(12), np.zeros(size + rows * base_rows)],
        matrix,
        np.r_[np.zeros(rows * base_size), np.full(rows, -np.inf)],
        0.0,
        np.r_[np.full(size * base_size + size, -np.inf), np.zeros(rows * base_rows)],
    )
