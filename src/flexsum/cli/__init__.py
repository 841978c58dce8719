"""The command line: options, progress, messages and exit codes."""

from flexsum.cli._app import main

__all__ = ["main"]
