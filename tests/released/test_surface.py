"""Programs written against release 0.1.0 keep working: nothing public has gone or moved."""

import inspect
import json
from pathlib import Path

import pytest

import flexsum as fx
from flexsum.cli._app import build_app
from tests.cli.support import DEPOT
from tests.released import surface

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text(encoding="utf-8"))
NEEDS = {"flexsum.integrations.pypsa": "pypsa", "flexsum.integrations.dask": "distributed"}


def breaks(then, now):
    """How calls that fitted the parameters ``then`` would fail, or mean something else, ``now``."""
    found = []
    any_keyword = "var_keyword" in now.values()
    for place, (name, old) in enumerate(then.items()):
        (kind, _, default), new = old.partition("="), now.get(name)
        if kind == "var_keyword":
            fits = any_keyword
        elif new is None:
            fits = kind == "keyword_only" and any_keyword
        else:
            new_kind, _, new_default = new.partition("=")
            fits = new_kind in (kind, "positional_or_keyword") and default in ("", new_default)
            fits &= kind == "keyword_only" or list(now).index(name) == place
        if not fits:
            found.append(f"{name} was {old}, and is {new}")
    required = (name for name, new in now.items() if "=" not in new and "var_" not in new)
    return found + [f"{name} is new and required" for name in required if name not in then]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_told_from_an_extension(changed, broken):
    then = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert bool(breaks(then, surface.parameters(changed))) == broken


@pytest.mark.parametrize("module", surface.MODULES)
def test_names_parameters_and_attributes_remain(module):
    pytest.importorskip(NEEDS.get(module, module))
    then, now = RELEASED[module], surface.of_module(module)
    owners = [("", then["functions"], now["functions"])]
    owners += [(f"{name}.", old, now["classes"][name]) for name, old in then["classes"].items()]
    faults = []
    for owner, old, new in owners:
        for name, parameters in old.items():
            if name not in new or (parameters is None) != (new[name] is None):
                faults.append(f"{owner}{name} has gone, or has changed its kind")
            elif parameters is not None:
                faults += [f"{owner}{name}: {fault}" for fault in breaks(parameters, new[name])]
    assert faults == []


def test_inspect_takes_each_keyword_that_it_took():
    """A signature with ``**options`` does not show that."""
    keywords = dict.fromkeys(list(RELEASED["flexsum"]["functions"]["inspect"])[1:])
    assert len(keywords) > 10
    assert fx.inspect(DEPOT, **keywords).ok


def test_an_input_error_is_a_value_error():
    assert ValueError in inspect.getmro(fx.InputError)
    assert RuntimeError in inspect.getmro(fx.Unsolved)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_and_flags_remain(command):
    then, now = RELEASED["commands"][command], surface.of_command_line(build_app())[command]
    for flag, form in then.items():
        assert now.get(flag) in (form, f"{form}, repeatable"), flag
    assert not [flag for flag, form in now.items() if "required" in form and flag not in then]
