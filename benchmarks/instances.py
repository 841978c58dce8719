"""The standard fleet, price and limit: one day from noon, in kWh per step."""

from typing import Any

import numpy as np

LOSSY_EFFICIENCY = 0.95


def standard_fleet(n: int, steps: int = 96, seed: int = 0, lossy: bool = False) -> dict[str, Any]:
    """Keywords of `Fleet.from_windows` for `n` devices, in random order.

    40 % are charge-only EVs, 30 % two-way EVs and 30 % batteries. Stays cover whole steps, and
    stored energy is counted from its level on arrival. `lossy` loses 5 % each way.
    """
    rng = np.random.default_rng([seed, 0])
    hours = 24 / steps
    place = rng.permutation(n)
    one_way, battery = place < 0.4 * n, place >= 0.7 * n

    arrival = np.clip(np.rint(rng.normal(6, 2, n) / hours), 0, steps - 1)
    departure = np.clip(np.rint(rng.normal(19.5, 1.5, n) / hours), arrival + 1, steps)
    arrival[battery], departure[battery] = 0, steps

    rate = hours * np.where(battery, rng.uniform(3, 5, n), rng.choice([3.7, 7.4, 11.0], n))
    capacity = np.where(battery, rng.uniform(5, 15, n), rng.uniform(40, 80, n))
    initial = capacity * np.where(battery, 0.5, rng.uniform(0.2, 0.6, n))
    wanted = np.where(battery, 0.0, capacity * rng.uniform(0.7, 0.9, n) - initial)

    fleet = {
        "T": steps,
        "arrival": arrival,
        "departure": departure,
        "u_lo": np.where(one_way, 0.0, -rate),
        "u_hi": rate,
        "x_lo": -initial,
        "x_hi": capacity - initial,
        "e_lo": np.minimum(wanted, 0.9 * rate * (departure - arrival)),
        "e_hi": capacity - initial,
    }
    if lossy:
        fleet |= {"charge_efficiency": LOSSY_EFFICIENCY, "discharge_efficiency": LOSSY_EFFICIENCY}
    return fleet


def standard_price(steps: int = 96, seed: int = 0) -> np.ndarray:
    """A price per kWh with an evening peak, a smaller morning one, a night trough and noise."""
    clock = (12 + np.arange(steps) * 24 / steps) % 24

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-((clock - centre) ** 2) / width)

    noise = np.random.default_rng([seed, 1]).normal(0, 0.01, steps)
    return 0.15 + 0.1 * bump(18, 6) + 0.05 * bump(8, 4) - 0.07 * bump(3, 10) + noise


def standard_limit(fleet: Any, price: np.ndarray) -> float:
    """Half of the peak of the cheapest profile of `fleet`, a `flexsum.Fleet` with no limit."""
    return 0.5 * float(fleet.vertex(price).max())


def binding_constraints(
    fleet: Any, price: np.ndarray, rows: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Dense random `C, d`, which a point of the fleet meets and its cheapest profile does not.

    That point is the mean of 16 random vertices. Each row crosses the line from it to the
    cheapest profile at between 30 % and 70 % of the way.
    """
    rng = np.random.default_rng([seed, 2])
    inside = np.mean([fleet.vertex(cost) for cost in rng.normal(size=(16, len(price)))], axis=0)
    C = rng.normal(size=(rows, len(price)))
    way = fleet.vertex(price) - inside
    C *= np.where(C @ way < 0, -1, 1)[:, None]
    return C, C @ inside + rng.uniform(0.3, 0.7, rows) * (C @ way)
