"""The requests whose results release 0.1.0 stored in the folders of the same names in format_1."""

import pandas as pd

import flexsum as fx
from tests.cli.support import at, ev, price_series


def results():
    cars = pd.DataFrame([ev("=A", 0, 3, 2, 3, group="yard"), ev("B", 1, 3, 1, 5, group="yard")])
    battery = {"id": "C", "kind": "battery", "max_kw": 1, "capacity_kwh": 2, "initial_kwh": 1}
    mixed = [cars, pd.DataFrame([battery | {"discharge_efficiency": 0.8}])]
    prices, grid = price_series([0.2, 0.9, 0.1]), {"tz": "Europe/Oslo", "step": "1h"}
    limits = pd.DataFrame({"group": ["yard"], "import_kw": [2.5], "start": at(2), "end": at(3)})
    return {
        "parquet": fx.schedule(mixed, prices, limits=limits, demand_charge=0.01, **grid),
        "replay": fx.replay(cars, prices, limit=3, **grid),
        "offer": fx.offer(cars, prices, window=(at(0), at(1)), ladder=2, **grid),
        "aggregate": fx.aggregate(cars, prices, **grid),
    }
