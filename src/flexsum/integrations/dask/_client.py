"""Reach a cluster, and check that it can do the work."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client

import flexsum
from flexsum.common.errors import InputError

CONNECT_SECONDS = 10


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """A client for the command line.

    Dask's own logs and tracebacks are silenced for good, since some come as the process ends.
    """
    for name in list(logging.root.manager.loggerDict):
        if name.split(".")[0] in ("distributed", "tornado", "asyncio"):
            log = logging.getLogger(name)
            log.handlers, log.propagate = [logging.NullHandler()], False
    client = _connect(address)
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()


def _connect(address: str) -> Client:
    remedy = "Give --scheduler the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not address.strip():  # with no address, Dask would start a cluster of its own
        raise InputError(f"The scheduler's address is empty. {remedy}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"No Dask scheduler answers at {address!r}: {cause}. {remedy}") from error


def check_client(client: Client) -> None:
    """Refuse what is no open client, and a cluster that runs another release of flexsum."""
    if not isinstance(client, Client):
        raise InputError(
            f"Expected a Dask client, not {type(client).__name__}. "
            "Make one with distributed.Client(address)."
        )
    if client.asynchronous or client.status != "running":
        state = "asynchronous" if client.asynchronous else client.status
        raise InputError(f"The Dask client is {state}. Make one with distributed.Client(address).")

    def release() -> str | None:  # a local function is sent as code, so it needs no flexsum
        try:
            return str(__import__("flexsum").__version__)
        except ImportError:
            return None

    found = {"The scheduler": client.run_on_scheduler(release)}
    answers = client.run(release, on_error="ignore")
    found |= {f"The worker {worker}": answer for worker, answer in answers.items()}
    for where, theirs in found.items():
        if theirs != flexsum.__version__:
            raise InputError(
                f"{where} has {f'flexsum {theirs}' if theirs else 'no flexsum'}. "
                f"Install flexsum {flexsum.__version__} on every machine of the cluster."
            )
