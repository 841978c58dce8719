"""Messages and progress, on standard error, and results, on standard output."""

import json
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.status import Status

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MAX_WARNINGS = 12
_QUIET_SECONDS = 3.0  # between lines of progress in a log, so that a short run prints none


def tell(message: str, *, label: str | None = None, style: str = "") -> None:
    """Print to standard error."""
    message = _escape_controls(message)
    if label and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        text = Text.assemble((f"{label}: ", style), message)
        Console(stderr=True).print(text, soft_wrap=True)
    else:
        print(f"{label}: {message}" if label else message, file=sys.stderr, flush=True)


def warn(messages: Sequence[str]) -> None:
    for warning in messages[:_MAX_WARNINGS]:
        tell(warning, label="Warning", style="yellow")
    if len(messages) > _MAX_WARNINGS:
        tell(f"{len(messages) - _MAX_WARNINGS:,} more warnings are not shown.")


def show(lines: Iterable[str]) -> None:
    print(_escape_controls("\n".join(lines)))


def show_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def _escape_controls(text: str) -> str:
    """Names come from users' files, and must not be able to steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


class ProgressDisplay:
    """Shows the stage of the work: a spinner in a terminal, else a line every few seconds."""

    def __init__(self, status: "Status | None" = None) -> None:
        self._status = status
        self._last = time.monotonic()
        self._compiling = False

    def __call__(self, stage: str, done: float | None = None) -> None:
        text = _escape_controls(stage if done is None else f"{stage} ({done:.0%})")
        if self._status is not None:
            from rich.text import Text

            self._status.update(Text(text))
        elif time.monotonic() - self._last > _QUIET_SECONDS:
            self._last = time.monotonic()
            tell(text)

    def compiling(self) -> None:
        if not self._compiling:
            self._compiling = True
            tell("First use: compiling the solver for this machine. Later runs skip this.")


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def working(verbose: bool = False) -> Iterator[ProgressDisplay]:
    """Show progress, a notice of compiling and, if ``verbose``, the log, until the block ends."""
    with ExitStack() as stack:
        if verbose:
            log, lines = logging.getLogger("flexsum"), _LogLines()
            stack.callback(log.setLevel, log.level)
            stack.callback(log.removeHandler, lines)
            log.setLevel(logging.INFO)
            log.addHandler(lines)
        status = None
        if sys.stderr.isatty():
            from rich.console import Console

            status = stack.enter_context(Console(stderr=True).status("Starting"))
        progress = ProgressDisplay(status)
        from flexsum.kernels import on_compile

        stack.enter_context(warnings.catch_warnings())  # which puts the usual display back
        warnings.showwarning = lambda message, *_, **__: warn([str(message)])
        stack.enter_context(on_compile(progress.compiling))
        yield progress
