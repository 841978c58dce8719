"""The cache of compiled code, tried in fresh processes on a tiny package of kernels."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from flexsum.kernels._cache import _read

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "callee": """
from flexsum.kernels import kernel
from tiny.constants import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
""",
    "caller": """
from flexsum.kernels import kernel
from tiny.callee import scaled

@kernel
def total(pair):
    return scaled(pair.first) + 1

def adder(n):
    @kernel
    def add(x):
        return x + n
    return add

adders = [adder(n) for n in range(6)]
""",
    "shapes": "import collections\nPair = collections.namedtuple('Pair', 'first second')\n",
}
PROGRAM = """
import json, sys, warnings
from flexsum.kernels import on_compile
exec(sys.argv[1])
compiled = []
with warnings.catch_warnings(record=True) as warned, on_compile(lambda: compiled.append(1)):
    from tiny import caller, shapes
    values = [caller.total(shapes.Pair(10, 20)), *(add(0) for add in caller.adders)]
print(json.dumps([values, len(compiled), [str(warning.message) for warning in warned]]))
"""
RIGHT, KERNELS = [21, 0, 1, 2, 3, 4, 5], 8
# Root may write anywhere, so the refusal of a read-only folder is played by an audit hook.
READ_ONLY = """
import os
def refuse(event, args):
    writes = event == "os.mkdir" or event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and str(args[0]).startswith({0!r}):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
access = os.access
os.access = lambda path, mode: not str(path).startswith({0!r}) and access(path, mode)
"""
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"


def run(folder, before="", **variables):
    """The kernels' values, how many were compiled, and the warnings."""
    home = {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM, before],
        cwd=folder,
        env=os.environ | home | {"NUMBA_CACHE_DIR": ""} | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return tuple(json.loads(done.stdout))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    (folder / "tiny").mkdir()
    for name, source in SOURCES.items():
        (folder / "tiny" / f"{name}.py").write_text(source)
    assert run(folder) == (RIGHT, KERNELS, [])
    return folder


@pytest.fixture
def folder(compiled, tmp_path):
    return Path(shutil.copytree(compiled, tmp_path / "copy"))


def cached(folder, pattern="*"):
    return sorted(folder.glob(f"tiny/__pycache__/{pattern}"))


def test_each_kind_of_damage_is_compiled_again_and_mended(folder):
    files = cached(folder, "*.add.*")
    good = [file.read_bytes() for file in files]
    flipped = bytearray(good[1])
    flipped[len(flipped) // 2] ^= 1
    another_kernels = good[5]
    damaged = [good[0][:-100], flipped, b"", b"not a cache\n" * 9, another_kernels]
    for file, contents in zip(files, damaged, strict=False):
        file.write_bytes(contents)
    assert run(folder) == (RIGHT, len(damaged), [])
    assert run(folder) == (RIGHT, 0, [])


def test_a_directory_in_a_files_place_costs_one_kernel(folder):
    file = cached(folder, "*.add.*")[0]
    file.unlink()
    file.mkdir()
    values, compiled, (warning,) = run(folder)
    assert (values, compiled) == (RIGHT, 1) and "NUMBA_CACHE_DIR" in warning
    assert len(cached(folder)) == KERNELS


@pytest.mark.parametrize(
    ("name", "old", "new", "value"),
    [
        ("constants", "2", "3", 31),
        ("callee", "* x", "+ x", 13),
        ("shapes", "first second", "second first", 41),
    ],
)
def test_a_change_in_another_file_is_seen(folder, name, old, new, value):
    file = folder / "tiny" / f"{name}.py"
    stat = file.stat()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert run(folder)[0][0] == value


@pytest.mark.skipif(os.name == "nt", reason="needs resource limits")
def test_a_disk_that_fills_up_gives_one_warning_and_keeps_no_part(folder):
    shutil.rmtree(folder / "tiny" / "__pycache__")
    values, compiled, (warning,) = run(folder, FULL)
    assert (values, compiled) == (RIGHT, KERNELS) and "NUMBA_CACHE_DIR" in warning
    assert not cached(folder)


def test_a_read_only_cache_is_used_and_only_what_it_lacks_is_compiled(folder):
    nowhere = READ_ONLY.format(str(folder))
    assert run(folder, nowhere) == (RIGHT, 0, [])
    cached(folder, "*.add.*")[0].unlink()
    values, compiled, (warning,) = run(folder, nowhere)
    assert (values, compiled) == (RIGHT, 1) and "NUMBA_CACHE_DIR" in warning
    assert run(folder, READ_ONLY.format(str(folder / "tiny"))) == (RIGHT, 1, [])
    assert len(list((folder / "home").rglob("*.nbc"))) == 1


def test_the_chosen_folder_is_used_unless_it_is_no_folder(folder):
    (folder / "file").touch()
    assert run(folder, NUMBA_CACHE_DIR=str(folder / "file")) == (RIGHT, 0, [])
    assert run(folder, NUMBA_CACHE_DIR=str(folder / "chosen")) == (RIGHT, KERNELS, [])
    assert len(list((folder / "chosen").rglob("*.nbc"))) == KERNELS


@pytest.mark.parametrize(
    "statement",
    [
        "import top.inner.other",
        "import os, top.inner.other as short",
        "from top.inner import other",
        "from top.inner import (\n    first,\n    other,\n)",
        "from top.inner import first, \\\n    other",
        "from top.inner.other import NAME",
        "from . import other",
        "from .other import NAME",
        "from ..inner.other import NAME",
    ],
)
@pytest.mark.parametrize("file", ["own", "__init__"])
def test_every_form_of_import_is_followed(statement, file, tmp_path):
    (tmp_path / "top" / "inner").mkdir(parents=True)
    (tmp_path / "top" / "inner" / f"{file}.py").write_text(f"import numpy\n{statement}\n")
    _, imported = _read(tmp_path, f"top.inner.{file}".removesuffix(".__init__"))
    assert "top.inner.other" in imported and "numpy" not in imported
