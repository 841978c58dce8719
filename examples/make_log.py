"""Write log.csv and today.csv: ten made-up weeks of two residential garages, and one more day.

    python examples/make_log.py [FOLDER]

The seed is fixed, so the files come out the same every time.
"""

import csv
import random
import sys
from datetime import datetime, timedelta
from pathlib import Path

TODAY = datetime.fromisoformat("2026-01-13T00:00+01:00")  # the first day of prices.csv
DAYS, USERS = 70, 48


def habits(rng, number):
    """When a user joins, and how they charge."""
    return {
        "user": f"flat-{number + 1:02d}",
        "group": "east" if number % 2 else "west",
        "max_kw": rng.choice([3.7, 7.4, 11]),
        "joins": -DAYS if number < 40 else -rng.randrange(DAYS),
        "often": rng.uniform(0.45, 0.95),
        "comes": rng.uniform(16, 21),
        "leaves": rng.uniform(30.3, 32.5),
        "needs": rng.uniform(8, 24),
    }


def stays(rng, users, day):
    midnight = TODAY + timedelta(days=day)
    sleeps_in = midnight.weekday() in (4, 5)
    for user in users:
        if day < user["joins"] or rng.random() > user["often"] * (0.8 if sleeps_in else 1):
            continue
        comes = min(rng.gauss(user["comes"], 0.8), 23.9)
        leaves = rng.gauss(user["leaves"], 0.3) + sleeps_in * rng.uniform(1, 4)
        need = min(user["needs"] * rng.uniform(0.5, 1.5), 0.8 * user["max_kw"] * (leaves - comes))
        arrival, departure = (midnight + timedelta(minutes=round(60 * h)) for h in (comes, leaves))
        yield {
            "user": user["user"],
            "group": user["group"],
            "arrival": arrival.isoformat(timespec="minutes"),
            "departure": departure.isoformat(timespec="minutes"),
            "max_kw": user["max_kw"],
            "energy_kwh": round(need, 1),
        }


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(sorted(rows, key=lambda row: row["arrival"]))


def main(folder):
    rng = random.Random(1)
    users = [habits(rng, number) for number in range(USERS)]
    folder.mkdir(parents=True, exist_ok=True)
    # The log is exported on the day before, so it lacks the stays that begin then.
    write(folder / "log.csv", [stay for day in range(-DAYS, -1) for stay in stays(rng, users, day)])
    write(folder / "today.csv", list(stays(rng, users, 0)))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
