import numpy as np
import pandas as pd

ZONE = "Europe/Oslo"
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")


def at(text, zone=ZONE):
    return pd.Timestamp(text, tz=zone)


def regular(first, days, cars=lambda day: 10, comes=18, stays=13, zone=ZONE):
    """The same cars on every day, by the local clock. `cars` gives their number."""
    rows = [
        {
            "user": f"u{car}",
            "arrival": (day + comes * HOUR).tz_localize(zone),
            "departure": (day + (comes + stays) * HOUR).tz_localize(zone),
            "max_kw": 10.0,
            "energy_kwh": 20.0,
        }
        for day in pd.date_range(first, periods=days)
        for car in range(cars(day))
    ]
    return pd.DataFrame(rows)


def random_log(seed, days, per_day=8, first="2026-02-02", zone=ZONE):
    """Evening and daytime stays, some of several days, in order of arrival."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), rng.poisson(per_day, days))
    night = rng.random(n := len(day)) < 0.7
    comes = 24 * day + np.where(night, rng.uniform(16, 23, n), rng.uniform(7, 15, n))
    stays = np.where(night, rng.uniform(9, 15, n), rng.uniform(0.2, 5, n))
    stays += 24 * rng.integers(1, 4, n) * (rng.random(n) < 0.05)
    arrival = at(first, zone) + pd.to_timedelta(np.round(60 * comes), "min")
    power = rng.choice([3.7, 7.4, 11.0], n)
    log = {
        "id": np.arange(n),
        "user": rng.integers(0, 6, n) + 6 * night,
        "group": rng.choice(["a", "b"], n),
        "arrival": arrival,
        "departure": arrival + pd.to_timedelta(np.round(60 * stays), "min"),
        "max_kw": power,
        "energy_kwh": np.minimum(rng.uniform(3, 25, n), 0.9 * power * stays).round(1),
    }
    return pd.DataFrame(log).sort_values("arrival", kind="stable", ignore_index=True)


def prices_for(log, seed=0):
    times = pd.date_range(log["arrival"].min().floor("D") - DAY, periods=24 * 120, freq="h")
    noise = np.random.default_rng(seed).uniform(0, 0.03, len(times))
    return pd.Series(0.2 - 0.1 * np.cos((times.hour - 3) * np.pi / 12) + noise, times)


def changed_after(log, moment, seed, under_way=False):
    """With other stays after a moment, or none. Those `under_way` then may get other ends too."""
    rng, log = np.random.default_rng(seed), log.copy()
    later = log["arrival"] > moment
    if under_way:
        open_ = ~later & (log["departure"] > moment)
        log.loc[open_, "departure"] = moment + pd.to_timedelta(
            rng.integers(1, 3000, open_.sum()), "min"
        )
    log.loc[later, "energy_kwh"] *= 0.5
    log.loc[later, "departure"] += 30 * HOUR
    log.loc[later, "group"] = "b"
    return log[~later | (rng.random(len(log)) < rng.choice([0.0, 0.6]))]


def warned(result, words):
    warnings = (result.attrs if isinstance(result, pd.DataFrame) else result.summary)["warnings"]
    return any(words in warning for warning in warnings)
