"""One service with a token and tight limits, whose worker is held, killed and stopped in turn."""

import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.service.support import Service, depot

TOKEN = {"Authorization": "Bearer sesame"}
HEAD = b"POST /v1/bill HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n"
HEAD += b"Authorization: Bearer sesame\r\n\r\n"


@pytest.fixture(scope="module")
def tight():
    with Service("--max-seconds", 3, "--max-queue", 1, token="sesame") as service:
        yield service


def plan(service):
    return service.post("schedule", depot(), **TOKEN)


def healthy(service):
    return service.ask("GET", "/healthz").status == 200


def held_requests(service, threads):
    """Suspend the worker, as a long solve holds it. Returns its request and the one that waits."""
    service.wait_until(lambda: healthy(service))
    (worker,) = service.workers
    worker.suspend()
    sent = [threads.submit(plan, service) for _ in range(3)]
    service.wait_until(lambda: any(own.done() for own in sent))
    (refused,) = [own for own in sent if own.done()]
    assert "queue of 1 requests is full" in refused.result().problem(503)
    return worker, [own for own in sent if own is not refused]


def test_routes_that_work_need_the_token(tight):
    for route in ("schedule", "split", "offer", "forecast", "bill", "inspect", "report"):
        for given in ("", "Bearer", "Bearer sesam", "Basic sesame", "Bearer sésame"):
            reply = tight.post(route, {}, Authorization=given)
            assert reply.problem(401) and reply.headers["WWW-Authenticate"] == "Bearer"
    assert tight.post("schedule", depot(), Host="example.org", **TOKEN).status == 200
    for path in ("/", "/healthz", "/openapi.json"):
        reply = tight.ask("GET", path, Host="example.org")
        assert reply.status == 200 and b"sesame" not in reply.body


def test_no_plan_in_time_asks_for_another_try(tight):
    body = depot(options={"limit_amps": 100, "time_limit": 0})
    assert "time" in tight.post("schedule", body, **TOKEN).problem(503)


def test_a_worker_that_overruns_is_replaced_and_a_slow_body_is_dropped(tight):
    with ThreadPoolExecutor() as threads:
        worker, sent = held_requests(tight, threads)
        assert healthy(tight)
        details = sorted(own.result().problem(503) for own in sent)
    assert "No answer was found within 3" in details[0] and "No worker was free" in details[1]
    with socket.create_connection(("127.0.0.1", tight.port)) as link:
        link.sendall(HEAD)
        assert link.recv(100).startswith(b"HTTP/1.1 408")
    tight.wait_until(lambda: healthy(tight))
    assert not worker.is_running() and plan(tight).status == 200


def test_a_worker_that_dies_fails_only_its_own_request(service):
    (worker,) = service.workers
    worker.suspend()
    with ThreadPoolExecutor() as threads:
        sent = [threads.submit(plan, service) for _ in range(2)]
        time.sleep(1)  # for both to arrive
        worker.kill()
        failed, served = sorted((own.result() for own in sent), key=lambda own: -own.status)
    assert "worker ended" in failed.problem(503) and served.status == 200


def test_a_client_that_leaves_gives_up_its_place(tight):
    (worker,) = tight.workers
    worker.suspend()
    with ThreadPoolExecutor() as threads:
        sent = [threads.submit(plan, tight)]
        time.sleep(0.3)
        with socket.create_connection(("127.0.0.1", tight.port)) as link:
            link.sendall(HEAD + b"123456789")
        time.sleep(0.7)
        sent.append(threads.submit(plan, tight))
        time.sleep(0.2)
        worker.resume()
        assert [own.result().status for own in sent] == [200, 200]


def test_sigterm_lets_requests_finish(tight):
    with ThreadPoolExecutor() as threads:
        worker, sent = held_requests(tight, threads)
        for process in (tight.process, worker):  # as systemd does
            process.send_signal(signal.SIGTERM)
        with pytest.raises(ConnectionError):
            tight.wait_until(lambda: not healthy(tight))
        worker.resume()
        assert [own.result().status for own in sent] == [200, 200]
    assert tight.process.wait(20) == 0 and not worker.is_running()
    assert "Traceback" not in tight.process.stderr.read()
