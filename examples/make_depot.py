"""Write depot.csv and prices.csv: a made-up delivery depot and two days of made-up prices.

    python examples/make_depot.py [FOLDER]

The seed is fixed, so the files come out the same every time.
"""

import csv
import math
import random
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

MIDNIGHT = datetime(2026, 1, 13, tzinfo=timezone(timedelta(hours=1)))

# Name, group, count, charger in kW, then ranges: hour of arrival, hour of departure, kWh.
SHIFTS = [
    ("car", "office", 12, 11.0, (7.5, 9.5), (16.0, 18.0), (10, 30)),
    ("van", "north yard", 24, 11.0, (15.5, 19.5), (29.5, 31.5), (25, 60)),
    ("van", "south yard", 18, 11.0, (17.0, 21.5), (30.0, 32.5), (20, 55)),
    ("truck", "south yard", 6, 50.0, (17.0, 20.0), (28.0, 30.0), (110, 190)),
]


def stays(rng):
    number = 0
    connectors = {}
    for name, group, count, max_kw, arrival, departure, energy in SHIFTS:
        for _ in range(count):
            number += 1
            connectors[group] = connectors.get(group, 0) + 1
            yield {
                "id": f"{name}-{number:02d}",
                "group": group,
                "arrival": clock(rng.uniform(*arrival)),
                "departure": clock(rng.uniform(*departure)),
                "max_kw": max_kw,
                "energy_kwh": round(rng.uniform(*energy), 1),
                "connector": connectors[group],
                "transaction": 1000 + number,
            }


def prices(rng):
    """A winter day-ahead curve: peaks in the morning and the evening, a trough at night."""
    for hour in range(48):
        level = 0.095 + 0.06 * bump(hour, 8, 1.6) + 0.11 * bump(hour, 18, 2.0)
        level -= 0.04 * bump(hour, 3, 2.2) + 0.015 * bump(hour, 13, 1.5)
        yield {"time": clock(hour), "price_eur_per_kwh": round(level + rng.uniform(0, 0.008), 4)}


def bump(hour, centre, width):
    distance = (hour - centre + 12) % 24 - 12
    return math.exp(-0.5 * (distance / width) ** 2)


def clock(hours):
    return (MIDNIGHT + timedelta(minutes=round(60 * hours))).isoformat()


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(rows)


def main(folder):
    rng = random.Random(1)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "depot.csv", list(stays(rng)))
    write(folder / "prices.csv", list(prices(rng)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
