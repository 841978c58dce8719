"""The routes. This process only admits requests and passes their bytes on, so it is never busy."""

from __future__ import annotations

import asyncio
import base64
import hmac
import ipaddress
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse
from starlette.exceptions import HTTPException as AnyHTTPException
from starlette.requests import ClientDisconnect

from flexsum.io import FIELD_NAMES
from flexsum.service._bodies import ROUTES
from flexsum.service._limits import Limits
from flexsum.service._messages import PROGRESS, Message, problem
from flexsum.service._openapi import description
from flexsum.service._pool import Pool

_ASSETS = Path(__file__).with_name("assets")
_RETRY_SECONDS = 5
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
# The report opens in a frame, which inherits this. Its scripts and styles are inside it.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src "
    "'self'; img-src data: blob:; frame-src blob:; frame-ancestors 'none'; base-uri 'none'; "
    "form-action 'none'"
)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _response(message: Message, headers: dict[str, str] | None = None) -> Response:
    kind = "application/json" if message.code == 200 else "application/problem+json"
    retry = {"Retry-After": str(_RETRY_SECONDS)} if message.code == 503 else {}
    return Response(message.body, message.code, _HEADERS | retry | (headers or {}), kind)


async def _refuse_foreign(request: Request) -> None:
    """Without a token, another site's page must not reach the service through a browser."""
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    try:
        local = "@" not in host and is_loopback(urlsplit(f"//{host}").hostname)
    except ValueError:
        local = False
    if not local or origin not in (None, f"http://{host}", f"https://{host}"):
        raise HTTPException(
            403,
            "Without FLEXSUM_TOKEN the service answers only as localhost, and only to its own "
            "page. To reach it by another name, set a token.",
        )


def _check_token(request: Request, token: str) -> None:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(
        given.strip().encode("latin-1"), token.encode()
    ):
        detail = "Send the service's token in the header Authorization: Bearer TOKEN."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


async def _body(request: Request, limits: Limits) -> bytes:
    too_large, body = HTTPException(413, f"The body is too large. {limits}"), bytearray()
    if int(request.headers.get("content-length", 0)) > limits.bytes:
        raise too_large
    try:
        async with asyncio.timeout(limits.seconds):
            async for part in request.stream():
                if len(body) + len(part) > limits.bytes:
                    raise too_large
                body += part
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(
            408, f"The body did not arrive within {limits.seconds:g} seconds."
        ) from None
    return bytes(body)


def _page(secured: bool) -> str:
    example = {
        name: base64.b64encode((_ASSETS / name).read_bytes()).decode()
        for name in ("depot.csv", "prices.csv")
    }
    parts = {
        name: (_ASSETS / f"page.{name}").read_text(encoding="utf-8")
        for name in ("html", "css", "js")
    }
    parts["settings"] = json.dumps({"example": example, "secured": secured, "fields": FIELD_NAMES})
    page = parts.pop("html")
    for name, text in parts.items():
        page = page.replace(f"/* {name} */", text)
    return page


def create_app(workers: int, limits: Limits, token: str | None) -> FastAPI:
    pool, admitted = Pool(workers, limits), 0
    app = FastAPI(
        openapi_url=None,
        redirect_slashes=False,
        lifespan=lambda _: pool.running(),
        dependencies=[] if token else [Depends(_refuse_foreign)],
    )
    openapi = json.dumps(description(limits, bool(token))).encode()
    page = _page(bool(token))

    @app.exception_handler(AnyHTTPException)
    async def as_problem(_: Request, error: AnyHTTPException) -> Response:
        return _response(problem(error.status_code, error.detail), dict(error.headers or {}))

    @app.get("/")
    async def the_page() -> Response:
        return HTMLResponse(page, headers=_HEADERS | {"Content-Security-Policy": _POLICY})

    @app.get("/openapi.json")
    async def the_description() -> Response:
        return _response(Message(200, openapi))

    @app.get("/healthz")
    async def health() -> Response:
        if not pool.ready:
            raise HTTPException(503, "No worker is ready yet. A first start compiles the solvers.")
        return _response(Message(200, json.dumps({"status": "ok", "workers": pool.ready}).encode()))

    async def replies_to(route: int, request: Request) -> AsyncIterator[Message]:
        """A request holds its place from before its body is read, which bounds the memory."""
        nonlocal admitted
        if admitted >= workers + limits.queue:
            raise HTTPException(503, f"The queue of {limits.queue:,} requests is full.")
        admitted += 1
        try:
            message = Message(route, await _body(request, limits))
            async for reply in pool.replies(message, request.is_disconnected):
                yield reply
        finally:
            admitted -= 1

    def working(route: int) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            if token:
                _check_token(request, token)
            replies = replies_to(route, request)
            if (first := await anext(replies)).code != PROGRESS:
                await anext(replies, None)
                return _response(first)
            return StreamingResponse(
                _lines(first, replies), headers=_HEADERS, media_type="application/x-ndjson"
            )

        return endpoint

    for number, route in enumerate(ROUTES):
        app.post(f"/v1/{route.name}")(working(number))
    return app


async def _lines(first: Message, rest: AsyncIterator[Message]) -> AsyncIterator[bytes]:
    """Once progress has been sent, so has the status. A problem is then the last line."""
    yield first.body + b"\n"
    async for reply in rest:
        yield reply.body + b"\n"
