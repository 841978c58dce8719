"""A small dense QP over the weights of a convex combination, by a primal active-set method.

It starts from the last answer, copes with a singular Hessian, and leaves exact zeros, none of
which an interior-point solver would.
"""

from __future__ import annotations

import numpy as np

TINY = 1e-12


def _direction(
    H: np.ndarray, g: np.ndarray, A: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """A descent direction with A p = 0, and the step at which it stops descending."""
    _, singular, basis = np.linalg.svd(A)
    Z = basis[np.count_nonzero(singular > TINY * singular[0]) :].T
    curvature, axes = np.linalg.eigh(Z.T @ H @ Z)
    slope = axes.T @ (Z.T @ g)
    flat = curvature <= 1e-14 * np.abs(H).max()
    if np.abs(slope[flat]).max(initial=0) > noise:
        p = -Z @ (axes[:, flat] @ slope[flat])
        bend = p @ H @ p
        return p, -(g @ p) / bend if bend > 0 else np.inf
    return -Z @ (axes[:, ~flat] @ (slope[~flat] / curvature[~flat])), 1.0


def mixing_qp(
    H: np.ndarray, g: np.ndarray, G: np.ndarray, slack: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise g.p + p.H.p / 2, where weights + p is a convex combination and G p <= slack.

    Returns the new weights, and the multipliers of the rows of G.
    """
    w, g, slack = weights.copy(), g.copy(), np.maximum(slack, 0)
    free, active, duals = w > 0, slack <= 0.01 * TINY, np.zeros(len(slack))
    for _ in range(10 * (len(w) + int(active.sum())) + 50):
        rows = np.vstack((np.ones(len(w)), G[active]))
        noise = 0.01 * TINY * np.abs(g).max()
        p = np.zeros(len(w))
        p[free], step = _direction(H[np.ix_(free, free)], g[free], rows[:, free], noise)
        room, use = np.concatenate((w, slack)), np.concatenate((-p, np.where(active, 0, G @ p)))
        blocking = np.flatnonzero(use > TINY * np.abs(p).max())
        reach = room[blocking] / use[blocking]
        blocked = reach.min(initial=np.inf) < step
        step = reach.min() if blocked else step
        if np.isfinite(step):
            w, slack = np.maximum(w + step * p, 0), np.maximum(slack - step * (G @ p), 0)
            g += step * (H @ p)
        if blocked:
            stop = blocking[np.argmin(reach)]
            if stop < len(w):
                w[stop], free[stop] = 0, False
            else:
                active[stop - len(w)] = True
            continue
        multipliers = np.linalg.lstsq(rows[:, free].T, -g[free], rcond=TINY)[0]
        duals[:], reduced = 0, np.where(free, 0, g + multipliers @ rows)
        duals[active] = multipliers[1:]
        if min(reduced.min(), duals.min(initial=0)) >= -noise:
            break
        if reduced.min() < duals.min(initial=0):
            free[np.argmin(reduced)] = True
        else:
            active[np.argmin(duals)] = False
    return w / w.sum(), np.maximum(duals, 0)
