"""A log of stays under a monthly charge on the highest hourly mean, as one sparse LP."""

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.linear import Programme


def log_programme(workload: dict, step: str) -> Programme:
    """With a variable for each `step` of a stay. One that cannot be served takes what it can."""
    stays, zone, step = workload["devices"], workload["tz"], pd.Timedelta(step)
    start, end = (pd.Timestamp(workload[key], tz=zone) for key in ("start", "end"))
    stays = stays[(stays["arrival"] >= start) & (stays["arrival"] < end)]
    arrival, departure = (((stays[c] - start) / step).to_numpy() for c in ("arrival", "departure"))
    first, last = np.floor(arrival).astype(int), np.ceil(departure).astype(int)
    stay = np.repeat(np.arange(len(stays)), last - first)
    t = last[stay] - (np.cumsum(last - first)[stay] - np.arange(len(stay)))
    rate = workload["max_power"] * (step / pd.Timedelta("1h"))
    most = rate * (np.minimum(departure[stay], t + 1) - np.maximum(arrival[stay], t))
    energy = np.minimum(stays["energy_kwh"].to_numpy(), rate * (departure - arrival))
    times = pd.date_range(start, periods=last.max(), freq=step)
    price = workload["prices"].reindex(times, method="ffill").to_numpy()
    hours, hour = np.unique(t // (pd.Timedelta("1h") // step), return_inverse=True)
    month = pd.factorize((start + pd.to_timedelta(hours, "h")).strftime("%Y-%m"))[0]
    slots, months, own = np.arange(len(t)), month.max() + 1, len(stays) + np.arange(len(hours))
    rows, columns = np.r_[stay, own[hour], own], np.r_[slots, slots, len(t) + month]
    matrix = sparse.csc_array((np.where(columns < len(t), 1.0, -1.0), (rows, columns)))
    cost = np.append(price[t], [workload["tariff"]["demand"][0]["per_kw"]] * months)
    sides = np.append(energy, 0 * hours - np.inf), np.append(energy, 0 * hours)
    return Programme(cost, matrix, *sides, 0 * cost, np.append(most, [np.inf] * months))
