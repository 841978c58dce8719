"""Random problems, and their answers from one LP, QP or MILP with a schedule for each device.

Nothing here shares code with the package's solvers.
"""

from dataclasses import dataclass, field

import clarabel
import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import flexsum as fx
from flexsum._fleet import feasible_set_of

seeds = st.integers(0, 2**32 - 1)
units = st.sampled_from([1.0, 1.0, 1e-9, 1e9])


@dataclass
class Site:
    """Devices as (N, T) arrays, and sites within, under one limit. Its devices come first."""

    u_lo: np.ndarray
    u_hi: np.ndarray
    x_lo: np.ndarray
    x_hi: np.ndarray
    losses: dict = field(default_factory=dict)
    lower: np.ndarray = -np.inf
    upper: np.ndarray = np.inf
    children: list = field(default_factory=list)
    name: str = "top"

    @property
    def T(self):
        return self.u_lo.shape[1]

    def walk(self):
        return [self, *(site for child in self.children for site in child.walk())]

    def fleet(self, unit=1.0):
        """With energies in another unit, and prices per unit as they were."""
        bounds = (unit * b for b in (self.u_lo, self.u_hi, self.x_lo, self.x_hi))
        losses = {k: v * unit if k in ("minimum", "initial") else v for k, v in self.losses.items()}
        own = fx.Fleet.from_bounds(*bounds, **losses)
        whole = sum((child.fleet(unit) for child in self.children), own)
        if np.isinf(self.lower).all() and np.isinf(self.upper).all() and self.name == "top":
            return whole
        return whole.limited(unit * self.lower, unit * self.upper, name=self.name)

    def stacked(self, name, default=None):
        """An (N, T) array for all devices."""

        def own(site):
            if default is None:
                return getattr(site, name)
            value = np.asarray(site.losses.get(name, default), float)
            return np.broadcast_to(value[:, None] if value.ndim == 1 else value, site.u_lo.shape)

        return np.vstack([own(site) for site in self.walk()])

    def members(self, site):
        inside = [id(s) for s in site.walk()]
        return np.concatenate([np.full(len(s.u_lo), id(s) in inside) for s in self.walk()])


def envelopes(fleet):
    """The package's own, for tests to check."""
    return feasible_set_of(fleet).local.envelopes()


def stored(site, u):
    eta_in, eta_out = (site.stacked(f"{way}_efficiency", 1) for way in ("charge", "discharge"))
    change, x = np.where(u > 0, u * eta_in, u / eta_out), np.zeros(u.shape)
    level, keep = site.stacked("initial", 0)[:, 0], 1 - site.stacked("loss", 0)
    for t in range(site.T):
        level = x[:, t] = keep[:, t] * level + change[:, t]
    return x


def wear(site, u):
    return float((site.stacked("wear", 0) * np.maximum(-u, 0)).sum())


def assert_feasible(site, u, slack=2e-8):
    x, minimum = stored(site, u), site.stacked("minimum", 0)
    assert (u >= site.stacked("u_lo") - slack).all() and (u <= site.stacked("u_hi") + slack).all()
    assert (x >= site.stacked("x_lo") - slack).all() and (x <= site.stacked("x_hi") + slack).all()
    assert ((u <= slack) | (u >= minimum - slack)).all()
    for part in site.walk():
        load = u[site.members(part)].sum(axis=0)
        assert (load >= part.lower - slack).all() and (load <= part.upper + slack).all()


def random_site(rng, T=None, depth=0, limits=None, lossy=False, minimum=False, name="top"):
    """Bounds lie round one schedule for each device. `limits` is None, "met" or "any"."""
    T = T or int(rng.integers(1, 8))
    shape = int(rng.integers(0, 5)), T
    digits = rng.choice([0, 1, 12])  # few digits give ties and zeros

    def draw(size, scale=1.0):
        return np.round(rng.random(size) * scale, digits)

    present = rng.random(shape) < 0.8
    u = (draw(shape, 3) - draw(shape, 2)) * present
    u_lo, u_hi = (np.round(u + way * draw(shape, 2) * present, 13) for way in (-1, 1))
    site, u = Site(u_lo, u_hi, None, None, name=name), np.round(u, 13)
    if lossy:
        choices = {
            "charge_efficiency": [1, 0.9, 0.7],
            "discharge_efficiency": [1, 0.9],
            "loss": [0, 0, 0.02, 0.5],
            "wear": [0, 0, 0.1],
            "initial": [0, 1.5],
        }
        site.losses = {key: rng.choice(values, shape[0]) for key, values in choices.items()}
    if minimum:
        site.losses["minimum"] = np.where(u > 0, u * rng.random(shape), draw(shape, 2))
    x = stored(site, u)
    site.x_lo = np.where(rng.random(shape) < 0.3, -np.inf, x - draw(shape, 2))
    site.x_hi = np.where(rng.random(shape) < 0.3, np.inf, x + draw(shape, 2))
    for child in range(rng.integers(4) if depth else 0):
        site.children.append(
            random_site(rng, T, depth - 1, limits, lossy, minimum, f"{name}.{child}")
        )
    site.inside = u.sum(axis=0) + sum(child.inside for child in site.children)
    if limits:
        centre = site.inside + (limits == "any") * rng.normal(size=T) * rng.choice([0, 0, 2])
        site.lower = np.where(rng.random(T) < 0.3, -np.inf, centre - draw(T))
        site.upper = np.where(rng.random(T) < 0.2, np.inf, centre + draw(T))
    return site


def random_price(rng, T):
    return np.round(rng.normal(size=T), rng.choice([0, 1, 12]))


def random_shares(rng, T):
    """The part of each step that is still to come. The first may have begun."""
    return np.append(rng.choice([1, 1, 1 / 3, 0.01]), np.ones(T - 1))


class Model:
    """Variables: charge, discharge and mode for each device and step, then `extra` free ones."""

    def __init__(self, site, extra=0, integer=False, skip=None):
        self.site, T = site, site.T
        lo, hi = site.stacked("u_lo").ravel(), site.stacked("u_hi").ravel()
        self.n = n = len(lo)
        self.width = 3 * n + extra + 1
        self.charge, self.discharge, mode = (np.eye(n, self.width, k * n) for k in range(3))
        self.extra = np.eye(extra, self.width, 3 * n)
        self.integrality = integer * mode.sum(axis=0)
        self.rows = []
        self.add(np.vstack((self.charge, self.discharge)), 0, np.inf)
        self.add(self.charge - self.discharge, lo, hi)
        self.add(mode, 0, 1)
        up, down = np.maximum(hi, 0), np.maximum(-lo, 0)
        self.add(self.charge - up[:, None] * mode, -np.inf, 0)
        self.add(self.discharge + down[:, None] * mode, -np.inf, down)
        if integer:
            self.add(self.charge - site.stacked("minimum", 0).reshape(-1, 1) * mode, 0, np.inf)
        eta_in, eta_out = (site.stacked(f"{w}_efficiency", 1) for w in ("charge", "discharge"))
        level = self.charge * eta_in.reshape(-1, 1) - self.discharge / eta_out.reshape(-1, 1)
        level, keep = level.reshape(-1, T, self.width), 1 - site.stacked("loss", 0)
        for t in range(1, T):
            level[:, t] += keep[:, t, None] * level[:, t - 1]
        idle = stored(site, np.zeros((n // T, T)))
        self.state_rows = len(self.rows)
        bounds = ((site.stacked(side) - idle).ravel() for side in ("x_lo", "x_hi"))
        self.add(level.reshape(n, self.width), *bounds)
        for part in site.walk():
            if part.name != skip:
                self.add(self.load(part), part.lower, part.upper)
        self.profile = self.load(site)
        self.wear = site.stacked("wear", 0).ravel() @ self.discharge

    def add(self, A, lo, hi):
        self.rows.append((A, np.broadcast_to(lo, len(A)), np.broadcast_to(hi, len(A))))

    def load(self, part):
        net = (self.charge - self.discharge).reshape(-1, self.site.T, self.width)
        return net[self.site.members(part)].sum(axis=0)

    def _matrices(self):
        return [np.concatenate(parts) for parts in zip(*self.rows, strict=True)]

    def least(self, cost):
        """The least of a linear cost, or None if nothing is feasible."""
        # Without bounds of their own, HiGHS can cut off the best choice of whole numbers.
        whole = self.integrality > 0
        bounds = Bounds(np.where(whole, 0, -np.inf), np.where(whole, 1, np.inf))
        for presolve in (False, True):  # HiGHS now and then gives up on one of the two
            result = milp(
                cost,
                constraints=LinearConstraint(*self._matrices()),
                integrality=self.integrality,
                bounds=bounds,
                options={"mip_rel_gap": 0, "presolve": presolve},
            )
            if result.status in (0, 2):
                return result.fun
        raise AssertionError(result.message)

    def least_quadratic(self, Q, c, own=0.0):
        """The least of u.Q.u / 2 + c.u, plus `own` times the wear."""
        A, lo, hi = self._matrices()
        A, b = (
            np.vstack((A[hi < np.inf], -A[lo > -np.inf])),
            np.r_[hi[hi < np.inf], -lo[lo > -np.inf]],
        )
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
        P = sparse.csc_matrix(np.triu(self.profile.T @ Q @ self.profile))
        cones = [clarabel.NonnegativeConeT(len(b))]
        cost = c @ self.profile + own * self.wear
        A, answers = sparse.csc_matrix(A), []
        for settings.max_step_fraction in (0.99, 0.9, 0.7):  # shorter steps, where it stalls
            answers.append(clarabel.DefaultSolver(P, cost, A, b + 1e-11, cones, settings).solve())
            if str(answers[-1].status) == "Solved":
                return answers[-1].obj_val
        answers = [answer for answer in answers if str(answer.status) == "AlmostSolved"]
        return min(answers, key=lambda answer: abs(answer.obj_val - answer.obj_val_dual)).obj_val


def cheapest(site, price, C=None, d=None, integer=False):
    model = Model(site, integer=integer)
    if C is not None:
        model.add(C @ model.profile, -np.inf, d)
    return model.least(price @ model.profile + model.wear)


def lowest_peak(site, integer=False):
    model = Model(site, 1, integer)
    model.add(model.profile - model.extra, -np.inf, 0)
    return model.least(model.extra[0])


def assert_solves(site, solution, best, unit=1.0, power=1, slack=3e-6):
    """The solution is feasible, adds up, is optimal, and its bound is one."""
    schedules = solution.schedules() / unit
    assert_feasible(site, schedules)
    np.testing.assert_allclose(schedules.sum(axis=0), solution.profile / unit, atol=1e-8)
    value, bound = solution.value / unit**power, solution.bound / unit**power
    assert abs(value - best) <= slack * max(1, abs(best))
    assert bound <= best + 2e-7 * max(1, abs(best))
    assert solution.status == "optimal" and solution.gap <= 1e-6
