"""The public names: each exists, is in the reference, and has examples that run."""

import doctest
import importlib
import pkgutil
from pathlib import Path

import pytest

import flexsum as fx

REFERENCE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
WITH_EXAMPLES = [
    module.name
    for module in pkgutil.walk_packages(fx.__path__, "flexsum.")
    if ">>> " in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
]


@pytest.mark.parametrize("name", fx.__all__)
def test_a_public_name_is_documented(name):
    assert getattr(fx, name).__doc__ and f"fx.{name}" in REFERENCE


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_in_docstrings_run(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(importlib.import_module(name), optionflags=flags)
    assert result.attempted and not result.failed
