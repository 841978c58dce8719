"""Open a page in headless Chromium, and ask it questions."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
FLAGS = [
    "--headless",
    *QUIET,
    "--enable-logging=stderr",
    "--window-size=1200,900",
    "--virtual-time-budget=20000",
]
# Once the figures are drawn, the page is replaced by the answer, for --dump-dom to print.
PROBE = """<script>
const pause = () => new Promise((resume) => setTimeout(resume, 200));
const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
(async () => {
  while (document.body.dataset.state !== "drawn") await pause();
  const answer = await (async () => { %s })();
  const fetched = performance.getEntriesByType("resource").map((entry) => entry.name);
  document.documentElement.textContent = "ANSWER" + JSON.stringify([answer, fetched]) + "END";
})();
</script>"""


def ask(page, script, folder):
    """The value that ``script`` returns. The page must log nothing and fetch nothing."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    file = folder / "probed.html"
    file.write_bytes(page + (PROBE % script).encode())
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile = f"--user-data-dir={folder / 'profile'}"
    done = subprocess.run(
        [browser, *FLAGS, *as_root, profile, "--dump-dom", file.as_uri()],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=180,
        env=os.environ | {"TZ": "Pacific/Auckland"},
    )
    assert not [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    found = re.search(r">ANSWER(.*)END<", done.stdout)
    assert found, "the figures were never drawn"
    answer, fetched = json.loads(html.unescape(found[1]))
    assert not fetched
    return answer
