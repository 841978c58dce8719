"""Time a request for the example depot against the same call in Python, and watch the memory.

    python -m benchmarks.service [--requests N] [--docs]

The service has one worker, on loopback. Requests and calls take turns, and a request's time runs
from encoding its JSON to decoding the answer. The memory is that of the server and its worker,
over a mix of small requests, of which a quarter are refused.
"""

import argparse
import json
import sys
import time

import numpy as np
import psutil

import flexsum as fx
from benchmarks import pages
from benchmarks.runs import ROOT, add_docs_option, at_least, exit_code
from tests.service.support import Service, depot

TIMED, MOST_RATIO = 200, 2.0
MOST_GROWTH = 0.02  # from the first fifth of the requests to the end
SECTION = "service"


def latencies(service: Service) -> np.ndarray:
    """(2, TIMED) seconds of the requests, and of the calls."""
    body, examples = depot(options={"limit": 300}), ROOT / "examples"
    fleet, prices = fx.read_fleet(examples / "depot.csv"), fx.read_prices(examples / "prices.csv")
    jobs = (
        lambda: service.post("schedule", body).json,
        lambda: fx.schedule(fleet, prices, limit=300).schedules,
    )
    seconds = np.empty((2, TIMED + 1))
    for turn in range(TIMED + 1):
        for number, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            seconds[number, turn] = time.perf_counter() - began
    return seconds[:, 1:]


def memory(service: Service, requests: int) -> list[float]:
    """MiB after each fifth of the requests. No two of them have the same names."""
    body, found = depot(), []
    for number in range(1, requests + 1):
        cars = [car | {"id": f"{number}-{car['id']}"} for car in body["devices"][number % 58 :][:2]]
        more = [{"ocpp": {}}, {"options": {"limit": 5}}, {}, {f"key{number}": 1}][number % 4]
        reply = service.post("schedule", body | {"devices": cars} | more)
        assert reply.status == (422 if number % 4 == 3 else 200), json.loads(reply.body)
        if number % (requests // 5) == 0:
            processes = psutil.Process(service.process.pid), *service.workers
            found.append(sum(own.memory_info().rss for own in processes) / 2**20)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--requests", type=at_least(5), default=5000)
    add_docs_option(parser, "the figures of service.md in this folder")
    args = parser.parse_args()
    if args.docs:
        pages.check_writable(args.docs / "service.md", SECTION)
    with Service() as service:
        request, call = np.percentile(latencies(service), 95, axis=1)
        held = memory(service, args.requests)
    text = (
        f"At the 95th percentile a request for the example depot takes {pages.duration(request)}, "
        f"{request / call:.2f} times the same call in Python.\nAfter each fifth of "
        f"{args.requests:,} requests, the server and its worker hold "
        f"{', '.join(f'{own:.0f}' for own in held)} MiB.\n{pages.machine('fastapi', 'uvicorn')}"
    )
    print(text)
    if args.docs:
        pages.rewrite(args.docs / "service.md", SECTION, text)
    met = request <= MOST_RATIO * call and held[-1] <= (1 + MOST_GROWTH) * held[0]
    print(f"The targets are {'met' if met else 'MISSED'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(exit_code(main))
