"""A worker process: it compiles the kernels, and then answers one request after another.

It reads messages on standard input and writes them on standard output, and ends with its input.
"""

from __future__ import annotations

import gc
import json
import math
import os
import signal
import sys
import time

from flexsum.service._limits import Limits
from flexsum.service._messages import HEADER, PROGRESS, READY, Message

_QUIET_SECONDS = 0.1  # between reports of progress within one stage


def main(limits: Limits) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the server decides when work ends
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library that prints must not get between the messages
    latest = "", 0.0

    def send(message: Message) -> None:
        answers.writelines((HEADER.pack(message.code, len(message.body)), message.body))
        answers.flush()

    def progress(stage: str, done: float | None) -> None:
        nonlocal latest
        name, now = stage.partition(",")[0], time.monotonic()
        if name != latest[0] or now > latest[1] + _QUIET_SECONDS:
            latest = name, now
            send(Message(PROGRESS, json.dumps({"stage": stage, "done": done}).encode()))

    from flexsum._warm_up import STEPS
    from flexsum.service._work import answer

    for step in STEPS.values():
        step()
    gc.freeze()
    send(Message(READY, b""))
    alarm = getattr(signal, "alarm", int)
    while header := sys.stdin.buffer.read(HEADER.size):
        route, size = HEADER.unpack(header)
        alarm(math.ceil(limits.seconds) + 5)  # ends the work if the server is gone and cannot
        send(answer(route, sys.stdin.buffer.read(size), limits, progress))
        alarm(0)


if __name__ == "__main__":
    main(Limits(*json.loads(sys.argv[1])))
