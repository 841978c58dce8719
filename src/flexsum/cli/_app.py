"""The entry point: the list of commands, and the exit code for each way to fail."""

import atexit
import functools
import gc
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import flexsum as fx
from flexsum.cli import _commands
from flexsum.cli._option_groups import expand_groups
from flexsum.cli._parsing import PlainCommand, PlainGroup
from flexsum.cli._terminal import tell

_EXIT_CODES = {fx.InputError: 2, fx.Infeasible: 3, fx.Unsolved: 4}
_LABELS = {2: "Error", 3: "Impossible", 4: "No plan found"}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit with its code."""
    if arguments is None:
        _tune_process()
    build_app()(arguments, prog_name="flexsum")


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_flexsum)
    for command in _commands.ALL:
        app.command(cls=PlainCommand)(_guarded(expand_groups(command)))
    return app


def _tune_process() -> None:
    # Importing numba and pandas makes many objects and no garbage. Looking for some among them,
    # during the run and again at exit, would take a third of a small run's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"flexsum {fx.__version__}")
        raise typer.Exit


def _flexsum(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar=" ",
            help="Show the version.",
            callback=_show_version,
            is_eager=True,
        ),
    ] = False,
) -> None:
    """Aggregate, optimise and dispatch fleets of EVs, batteries, PV and heat pumps.

    Exit codes: 0 done; 2 bad input; 3 impossible; 4 no plan found, though there may be one.
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Let no traceback reach the user, unless FLEXSUM_TRACEBACK is set."""

    @functools.wraps(command)
    def run(**options: object) -> None:
        try:
            command(**options)
            sys.stdout.flush()
        except typer.Exit:
            raise
        except BrokenPipeError:
            # The reader has had enough, as `head` does. Python must not flush to it again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(141) from None
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("FLEXSUM_TRACEBACK"):
                raise
            code, label, message = _describe_failure(error)
            tell(message, label=label, style="bold red")
            raise typer.Exit(code) from None

    return run


def _describe_failure(error: BaseException) -> tuple[int, str, str]:
    """The exit code, the label and the message for an error."""
    if _interrupted(error):
        return 130, "Interrupted", "no partial output is left."
    for kind, code in _EXIT_CODES.items():
        if isinstance(error, kind):
            return code, _LABELS[code], "\n".join([str(error), *getattr(error, "__notes__", [])])
    if isinstance(error, MemoryError):
        return 4, _LABELS[4], "out of memory. Try a longer --step, or a range with --from and --to."
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return 2, _LABELS[2], f"{where}{error.strerror or error}."
    advice = "This is a fault in flexsum. Set FLEXSUM_TRACEBACK=1 to see where, and report it."
    return 1, "Internal error", f"{type(error).__name__}: {error}\n{advice}"


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C during an import or a compiled call surfaces as the cause of another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
