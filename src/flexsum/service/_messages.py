"""What the server and a worker send each other; and errors, as RFC 9457 problems."""

from __future__ import annotations

import json
import struct
from http import HTTPStatus
from typing import NamedTuple

# Each message is a code, the length of its body, and that body. To a worker the code is the number
# of a route. From one it is an HTTP status, or one of these.
HEADER = struct.Struct("!HQ")
READY, PROGRESS = 1, 2


class Message(NamedTuple):
    code: int
    body: bytes


def problem(status: int, detail: str, **members: object) -> Message:
    """The type of a problem is its status, so it needs no other."""
    title = HTTPStatus(status).phrase
    content = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    return Message(status, json.dumps(content | members, allow_nan=False).encode())
