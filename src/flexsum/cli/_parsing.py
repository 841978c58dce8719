"""What typer's parser lacks: a warning for a repeated option, and help with no type on a switch."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from flexsum.cli._terminal import warn

# Contexts and options are click's, which later typers hold in a private package. Hence `Any`.


class _PlainHelpSwitch:
    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = " "
        return option


class PlainGroup(_PlainHelpSwitch, TyperGroup):
    """The program, above its commands."""


class PlainCommand(_PlainHelpSwitch, TyperCommand):
    """A command that warns when an option that holds one value is given more than once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if times > 1 and not option.multiple:
                last = values[option.name]
                last = " ".join(last) if isinstance(last, tuple) else last
                effect = "Once is enough" if last is True else f"Only the last counts: {last}"
                warn([f"{max(option.opts, key=len)} is given {times} times. {effect}."])
        return super().parse_args(ctx, args)
