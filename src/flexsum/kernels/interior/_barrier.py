"""The passes of a primal-dual interior-point method over its variables, each of them in [0, 1].

`point` and `step` are (3, n), where n is a multiple of the vector width. Their rows are x, the
multipliers z of x >= 0, and the multipliers w of x <= 1. Every point is dual feasible: z - w is
the reduced cost. A step aims at the complementarity products

    x z = target - second_order dx dz,    (1 - x) w = target + second_order dx dw,

where dx, dz and dw are the step before it: Mehrotra's predictor, if this one is his corrector. A
variable's target is its `weight` times a common `mean`.
"""

from __future__ import annotations

import numpy as np

from flexsum.kernels._compile import kernel
from flexsum.kernels.interior._simd import WIDTH, broadcast, largest, load, maximum, store, total


@kernel
def advance(
    point: np.ndarray,
    step: np.ndarray,
    primal: float,
    dual: float,
    cost: np.ndarray,
    curvature: np.ndarray,
    scaling: np.ndarray,
) -> tuple[float, float, float, float]:
    """Move by these step lengths, and write the diagonal D of the normal equations to `scaling`.

    `curvature` is the diagonal of the Hessian, and is empty if that is 0. Returns four sums: the
    complementarity products, the objective, the dual objective less b.y, and the most that y.A x
    can be.
    """
    n = len(cost)
    products = value = bound = support = zero = broadcast(0.0)
    for j in range(0, n, WIDTH):
        x = load(point, j) + primal * load(step, j)
        z = load(point, n + j) + dual * load(step, n + j)
        w = load(point, 2 * n + j) + dual * load(step, 2 * n + j)
        store(point, j, x)
        store(point, n + j, z)
        store(point, 2 * n + j, w)
        c, q, s = load(cost, j), load(curvature, j) if len(curvature) else zero, 1.0 - x
        store(scaling, j, x * s / (z * s + w * x + q * x * s))
        products += x * z + s * w
        value += (c + 0.5 * q * x) * x
        bound -= w + 0.5 * q * x * x
        support += maximum(c + q * x - z + w, zero)
    return total(products), total(value), total(bound), total(support)


@kernel
def aim(
    point: np.ndarray,
    step: np.ndarray,
    scaling: np.ndarray,
    weight: np.ndarray,
    mean: float,
    second_order: float,
    out: np.ndarray,
) -> None:
    """Write where x would go if the rows' multipliers stayed as they are."""
    n = len(scaling)
    for j in range(0, n, WIDTH):
        x, z, w = load(point, j), load(point, n + j), load(point, 2 * n + j)
        dx, s, target = second_order * load(step, j), 1.0 - x, mean * load(weight, j)
        lower, upper = target - dx * load(step, n + j), target + dx * load(step, 2 * n + j)
        store(out, j, x + load(scaling, j) * ((lower * s - upper * x) / (x * s) - z + w))


@kernel
def complete_step(
    point: np.ndarray,
    step: np.ndarray,
    scaling: np.ndarray,
    weight: np.ndarray,
    mean: float,
    second_order: float,
    pull: np.ndarray,
) -> tuple[float, float, float, float, float]:
    """Overwrite `step` with the Newton step, given `pull`, which is A' dy.

    Returns the inverses of the longest primal and dual step lengths; and what the sum of the
    complementarity products gains for each unit of the first, of the second, and of their product.
    """
    n = len(scaling)
    primal = dual = by_primal = by_dual = by_both = broadcast(0.0)
    for j in range(0, n, WIDTH):
        x, z, w = load(point, j), load(point, n + j), load(point, 2 * n + j)
        dx, s, target = second_order * load(step, j), 1.0 - x, mean * load(weight, j)
        inverse = 1.0 / (x * s)
        over_x, over_s = s * inverse, x * inverse
        dz = (target - dx * load(step, n + j)) * over_x - z
        dw = (target + dx * load(step, 2 * n + j)) * over_s - w
        dx = load(scaling, j) * (load(pull, j) + dz - dw)
        falls, rises = (0.0 - dx) * over_x, dx * over_s
        dz += z * falls
        dw += w * rises
        store(step, j, dx)
        store(step, n + j, dz)
        store(step, 2 * n + j, dw)
        primal = maximum(primal, maximum(falls, rises))
        dual = maximum(dual, maximum(0.0 - dz * w, 0.0 - dw * z) / (z * w))
        by_primal += dx * (z - w)
        by_dual += x * dz + s * dw
        by_both += dx * (dz - dw)
    return largest(primal), largest(dual), total(by_primal), total(by_dual), total(by_both)
