from numbers import Real

import numpy as np
import pandas as pd

import flexsum as fx

START = pd.Timestamp("2026-01-05", tz="UTC")


def at(hours):
    """The time so many hours into the test day."""
    return START + pd.Timedelta(seconds=round(hours * 3600))


def series(values, freq="h", start=START):
    return pd.Series(np.array(values, float), pd.date_range(start, periods=len(values), freq=freq))


def profiles(**columns):
    return pd.DataFrame({name: series(values) for name, values in columns.items()})


def table(*rows):
    """A fleet table from dicts. Numbers as times are hours into the test day."""
    timed = [
        {
            k: at(v) if k in ("arrival", "departure") and isinstance(v, Real) else v
            for k, v in row.items()
        }
        for row in rows
    ]
    return pd.DataFrame([{"id": "abcdefghijklmnop"[i]} | row for i, row in enumerate(timed)])


def hourly(rows, prices, **options):
    prices = None if prices is None else series(prices)
    return fx.schedule(table(*rows), prices, **{"step": "1h"} | options)


def power(plan, name=None):
    """The fleet's kW by step, or one device's."""
    if name is None:
        return plan.profile["power_kw"].tolist()
    return plan.schedules.loc[plan.schedules["id"] == name, "power_kw"].tolist()


def ev(max_kw, energy_kwh, **more):
    return {"max_kw": max_kw, "energy_kwh": energy_kwh, **more}


def battery(max_kw, capacity_kwh, initial_kwh, **more):
    sizes = {"max_kw": max_kw, "capacity_kwh": capacity_kwh, "initial_kwh": initial_kwh}
    return {"kind": "battery", **sizes, **more}


def stored(max_kw, capacity_kwh, initial_kwh, target_kwh, **more):
    return battery(max_kw, capacity_kwh, initial_kwh, target_kwh=target_kwh, **more) | {
        "kind": "ev"
    }


def room(**more):
    building = {"heat_capacity_kwh_per_k": 5.0, "heat_loss_kw_per_k": 0.2, "min_c": 19, "max_c": 22}
    return {"kind": "thermal", "max_kw": 3.0, "cop": 3.0, "initial_c": 20.0, **building, **more}


def warned(plan, words):
    return any(words in warning for warning in plan.summary["warnings"])
