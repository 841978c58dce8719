"""The page in Chromium, from upload to download."""

import io
import shutil
import zipfile

import pandas as pd
import pytest

from tests.cli.support import DEPOT, EXAMPLES, PRICES
from tests.report.browser import QUIET

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

NAME = "<img src=x onerror=alert(1)>"
LOG = f"""Karte;Von;Bis;Zahl
{NAME};13.01.2026 18:00;14.01.2026 07:00;20500
=1+1;13.01.2026 19:00;14.01.2026 06:00;11000
"""


@pytest.fixture(scope="module")
def browser():
    if not (found := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as tools:
        yield tools.chromium.launch(executable_path=found, args=[*QUIET, "--no-proxy-server"])


@pytest.fixture
def page(browser, service):
    """It may ask for nothing but the service, and no script may fail or raise an alert."""
    with browser.new_context() as context:
        page, odd = context.new_page(), []
        page.on("pageerror", lambda error: odd.append(error))
        page.on("dialog", lambda dialog: odd.append(dialog.message))
        page.on("console", lambda line: "Content Security" in line.text and odd.append(line.text))
        own = (service.url, "blob:", "data:")
        page.on("request", lambda request: request.url.startswith(own) or odd.append(request.url))
        page.goto(service.url)
        yield page
        assert not odd


def report_of(page):
    report = page.frame_locator("iframe")
    expect(report.locator("body")).to_have_attribute("data-state", "drawn")
    return report


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_text(f"Download {name}").click()
    return download.value.path().read_bytes()


def test_the_example_is_one_click_and_fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.get_by_text("Try the example").click()
    expect(report_of(page).locator(".cards")).to_contain_text("300.0 kW")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_foreign_log_is_corrected_planned_and_downloaded(page):
    drop = """(card, text) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "<b>export.csv"));
        card.dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
    }"""
    fleet = page.locator("#fleet")
    fleet.evaluate(drop, LOG)
    expect(fleet.get_by_role("alert")).to_contain_text(
        "<b>export.csv: no column is recognised as energy_kwh"
    )
    for label, value in (
        ("Column of energy_kwh", "Zahl"),
        ("Unit of energy_kwh", "Wh"),
        ("Column of id", "Karte"),
    ):
        fleet.get_by_label(label).select_option(value)
        expect(fleet).to_have_attribute("aria-busy", "false")
    expect(fleet.locator("dl")).to_contain_text("'Zahl', in Wh")
    page.locator("#prices input[type=file]").set_input_files(PRICES)
    page.locator("#tariff input[type=file]").set_input_files(EXAMPLES / "tariff.toml")
    expect(page.locator("#tariff dl")).to_contain_text("VAT")
    for cause, words, value in (
        ("tz", "have no zone", "Europe/Oslo"),
        ("max_power", "max_kw is empty", "7,4"),
    ):
        page.get_by_role("button", name="Plan").click()
        expect(page.locator(f".fields > div:has(#{cause}) .error")).to_contain_text(words)
        page.locator(f"#{cause}").fill(value)
    page.locator("#limit").fill("2")
    page.get_by_role("button", name="Plan").click()
    expect(report_of(page).locator("#problems")).to_contain_text(NAME)
    archive = zipfile.ZipFile(io.BytesIO(downloaded(page, "results.zip")))
    assert archive.read("schedules.csv") == downloaded(page, "schedules.csv")
    assert pd.read_csv(archive.open("profile.csv"))["power_kw"].max() == pytest.approx(2)
    assert b"'=1+1" in archive.read("schedules.csv") and "bill.csv" in archive.namelist()


def test_an_error_stands_beside_its_cause(page):
    plan = page.get_by_role("button", name="Plan")
    plan.click()
    expect(page.locator("#fleet .error")).to_contain_text("Give a fleet first")
    page.locator("#fleet input[type=file]").set_input_files(DEPOT)
    expect(page.locator("#fleet dl")).to_contain_text("energy_kwh")
    plan.click()
    expect(page.locator("#prices .error")).to_contain_text("needs")
    short = b"".join(PRICES.read_bytes().splitlines(keepends=True)[:20])
    for kind, name, content in (("prices", "short.csv", short), ("tariff", "t.toml", b"[[enrgy]]")):
        file = {"name": name, "mimeType": "text/plain", "buffer": content}
        page.locator(f"#{kind} input[type=file]").set_input_files(file)
    expect(page.locator("#tariff .error")).to_contain_text("Did you mean 'energy'")
    page.locator("#tariff .remove").click()
    plan.click()
    expect(page.locator("#prices .error")).to_contain_text("not covered by the prices")
    page.locator("#limit").fill("much")
    plan.click()
    expect(page.locator(".fields > div:has(#limit) .error")).to_contain_text("Give a number")
