"""Run the examples of the manual, each page in a scratch folder with a copy of examples/.

``python`` blocks share a namespace; with ``>>>`` prompts they are doctests. In ``sh`` blocks every
line is a command. In ``console`` blocks a command follows ``$ `` and the lines after it must be
in its output, in order; ``...`` matches anything. A command that ends in ``# exit 3`` must exit
with that code. ``<!-- not run -->`` before a block skips it, and ``<!-- file: NAME -->`` saves it.
Those marked ``<!-- needs the service -->`` are run by that service's own tests.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.support import run

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(
    r"(?:^ *<!-- *(?P<mark>[^\n]*?) *-->\s*?\n)?"
    r"^(?P<indent> *)```(?P<language>\w*)[^\n]*\n(?P<text>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)


def run_page(page, name):
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(page):
        mark, language = block["mark"] or "", block["language"]
        text = re.sub(f"(?m)^{block['indent']}", "", block["text"])
        line = page.count("\n", 0, block.start("text"))
        if mark.startswith("file:"):
            Path(mark.removeprefix("file:").strip()).write_text(text, encoding="utf-8")
        elif mark.startswith(("not run", "needs the service")):
            continue
        elif language in ("python", "pycon"):
            run_python(text, namespace, name, line)
        elif language in ("sh", "bash", "console"):
            for command, expected in commands(text, prompted=language == "console"):
                run_command(command, expected)


def run_python(text, namespace, name, line):
    if not re.search(r"(?m)^>>> ", text):
        exec(compile("\n" * line + text, name, "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(text, namespace, name, name, line)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    namespace.update(test.globs)


def commands(text, prompted):
    found = []
    for line in text.replace("\\\n", " ").splitlines():
        if prompted and not line.startswith("$ "):
            found[-1][1].append(line)
        elif line.strip() and not line.startswith("#"):
            found.append((line.removeprefix("$ "), []))
    return found


def run_command(command, expected):
    marked = re.search(r"# exit (\d+)", command)
    words = shlex.split(command, comments=True)
    if words[0] == "flexsum":
        code, output = run_flexsum(words[1:])
    else:
        code, output = run_shell(command)
    assert code == (int(marked[1]) if marked else 0), f"{command}\n{output}"
    rest = "".join(output.split())
    for line in expected:
        for piece in filter(None, "".join(line.split()).split("...")):
            _, found, rest = rest.partition(piece)
            assert found, f"{command}\ndoes not print\n{line}\nbut\n{output}"


def run_flexsum(words):
    """In this process, for speed. Whatever follows a | or a > is left to the shell."""
    end = next((i for i, word in enumerate(words) if word in ("|", ">")), len(words))
    result = run(*words[:end])
    if end == len(words) or result.code:
        return result.code, result.err + result.out
    tail = " ".join(word if word in ("|", ">") else shlex.quote(word) for word in words[end:])
    code, output = run_shell(f"cat {tail}", result.out)
    return code, result.err + output


def run_shell(command, given=""):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command,
        shell=True,
        input=given,
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": path},
    )
    return done.returncode, done.stderr + done.stdout


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, scratch):
    run_page(page.read_text(encoding="utf-8"), str(page))


def test_links_lead_somewhere():
    for page in (*PAGES, ROOT / "CONTRIBUTING.md"):
        text = BLOCK.sub("", page.read_text(encoding="utf-8"))
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            assert target.is_file(), f"{page.name} links to {file}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
                slugs = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert anchor in slugs, f"{page.name} links to {file}#{anchor}"


def test_source_files_that_the_manual_names_exist():
    files = [file.as_posix() for file in ROOT.glob("[bemst]*/**/*.py")]
    for page in (*PAGES, ROOT / "CONTRIBUTING.md"):
        for name in re.findall(r"`([\w/]+\.py)`", page.read_text(encoding="utf-8")):
            assert any(file.endswith(f"/{name}") for file in files), f"{page.name} names {name}"


@pytest.mark.parametrize(
    "block",
    [
        "```python\nassert 1 == 2\n```",
        "```python\n>>> 1 + 1\n3\n```",
        "```sh\nflexsum schedule absent.csv\n```",
        "```sh\nflexsum --version # exit 2\n```",
        "```console\n$ echo one two\ntwo ... one\n```",
    ],
)
def test_a_wrong_example_fails_unless_marked(block, scratch):
    with pytest.raises(AssertionError):
        run_page(f"Text.\n\n{block}\n", "page")
    run_page(f"Text.\n\n<!-- not run -->\n{block}\n", "page")
