"""Bind the port, and run the service until it is told to stop."""

from __future__ import annotations

import os
import signal
import socket
from collections.abc import Callable

from flexsum.common.errors import InputError
from flexsum.service._limits import Limits

MOST_WORKERS = 4  # by default; each holds about a third of a GiB


def serve(
    host: str, port: int, workers: int | None, limits: Limits, say: Callable[[str], None]
) -> None:
    """Return after SIGTERM or Ctrl-C, once the requests under way have been answered."""
    try:
        import uvicorn

        from flexsum.service._app import create_app, is_loopback
    except ModuleNotFoundError as error:
        raise InputError(
            f"The service needs the package {error.name}. Install flexsum with the extra serve, or "
            "in a checkout run make serve."
        ) from None
    from flexsum.kernels import thread_count

    token = os.environ.get("FLEXSUM_TOKEN", "").strip() or None
    if not token and not is_loopback(host):
        raise InputError(
            f"--host {host} would let other machines in, so it needs a token. Set FLEXSUM_TOKEN to "
            "a long random text, or leave --host out."
        )
    app = create_app(workers or min(thread_count(), MOST_WORKERS), limits, token)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or "
            "--host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = f"[{host}]" if ":" in host else host
    config = uvicorn.Config(
        app, log_level="warning", ws="none", timeout_graceful_shutdown=int(3 * limits.seconds) + 1
    )
    server = uvicorn.Server(config)
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises it again when it has stopped
        signal.signal(number, server.handle_exit)
    say(
        f"Serving on http://{name}:{listener.getsockname()[1]}/ until Ctrl-C. A first start "
        "compiles for some minutes."
    )
    server.run([listener])
