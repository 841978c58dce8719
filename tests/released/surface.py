"""The public surface as plain data. surface.json is this description of release 0.1.0.

There, the keywords that a function took through ``**options`` are listed as its own.
"""

import dataclasses
import enum
import importlib
import inspect

import typer

MODULES = ["flexsum", *(f"flexsum.integrations.{name}" for name in ("ocpp", "pypsa", "dask"))]
# Results whose classes have no public name, and a package that holds each.
UNNAMED = {"Offer": "planning", "Replay": "planning", "Aggregate": "planning", "Inspection": "io"}
# Users make no instance of these themselves, so their constructors are private.
RESULTS = {"Plan", "Solution", "Decomposition", "Fleet", "ChargingProfiles", "NetworkSolution"}


def parameters(function):
    """Each parameter in order, as "kind" or "kind=default"."""
    return {
        name: p.kind.name.lower() + ("" if p.default is p.empty else f"={p.default!r}")
        for name, p in inspect.signature(function).parameters.items()
    }


def of_class(cls):
    """Its public attributes. A method has its parameters, and any other attribute has None."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("flexsum")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names = {n for n in names if not n.startswith("_") or n in ("__add__", "__radd__")}
    if issubclass(cls, Exception):
        names |= set(vars(cls("")))
    found = {
        name: parameters(member) if inspect.isroutine(member) and callable(member) else None
        for name in sorted(names)
        for member in [getattr(cls, name, None)]
    }
    made_by_users = cls.__name__ not in {*RESULTS, *UNNAMED}
    if made_by_users and (dataclasses.is_dataclass(cls) or "__init__" in vars(cls)):
        found["__init__"] = parameters(cls)
    return found


def of_module(module):
    module = importlib.import_module(module)
    members = {name: getattr(module, name) for name in sorted(module.__all__)}
    classes = {name: of_class(m) for name, m in members.items() if inspect.isclass(m)}
    if module.__name__ == "flexsum":
        for name, package in UNNAMED.items():
            classes[name] = of_class(getattr(importlib.import_module(f"flexsum.{package}"), name))
    functions = {name: parameters(m) for name, m in members.items() if name not in classes}
    return {"functions": functions, "classes": classes}


def of_command_line(app):
    """For the program and each command: its flags and arguments, and how each is given."""

    def form(p):
        default = p.default.value if isinstance(p.default, enum.Enum) else p.default
        values = 0 if getattr(p, "is_flag", False) else p.nargs
        need = "required" if p.required else f"default {default!r}"
        return f"values {values}, {need}" + (", repeatable" if p.multiple else "")

    program = typer.main.get_command(app)
    return {
        name: {
            p.opts[0] if p.param_type_name == "option" else p.metavar: form(p)
            for p in command.params
        }
        for name, command in ({"": program} | program.commands).items()
    }
