"""report.html in a real browser."""

import shutil
from types import SimpleNamespace

import pytest

from support import cli

pytest.importorskip("plotly")
sync_api = pytest.importorskip("playwright.sync_api")

MARKUP = "</script><img src=x onerror=alert(1)>"
TIMED = "[...document.querySelectorAll('.chart')].filter(c => c.layout.meta === 'time')"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    folder = tmp_path_factory.mktemp("report")
    log = folder / "<b>&amp;.csv"
    assert cli("simulate", "outliers", "--duration", 120, "--out", log) == 0
    options = ("--set", f"frames.chaser={MARKUP}", "--set", "range.bias_stddev=0.1")
    assert cli("replay", log, "--out", folder, "--smooth", *options) == 0
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
        page.set_default_timeout(180_000)
        seen = SimpleNamespace(page=page, errors=[], requests=[])
        page.on("console", lambda line: line.type == "error" and seen.errors.append(line.text))
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("request", lambda request: seen.requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("body.drawn")
        yield seen
        browser.close()


def time_ranges(page):
    return {tuple(span) for span in page.evaluate(f"{TIMED}.map(c => c.layout.xaxis.range)")}


def test_it_draws_offline_with_no_error(report):
    page = report.page
    assert page.locator(".chart.js-plotly-plot").count() == page.locator("figure").count() > 10
    assert report.errors == []
    assert [url for url in report.requests if not url.startswith(("data:", "blob:"))] == [page.url]


def test_users_text_stays_text(report):
    assert report.page.inner_text("h1").endswith("<b>&amp;.csv")
    assert MARKUP in report.page.inner_text("#settings")
    assert report.page.locator("h1 b, #settings img").count() == 0


def test_hover_and_a_zoom_that_all_time_axes_follow(report):
    page = report.page
    (whole,) = time_ranges(page)
    panel = page.locator("#errors .nsewdrag").first
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.5 * box["width"], middle)
    page.locator("#errors .hoverlayer", has_text="error").wait_for(state="attached")
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], middle, steps=3)
    page.mouse.up()
    page.wait_for_function(f"{TIMED}.every(c => c.layout.xaxis.range[0] > 0)")
    (zoomed,) = time_ranges(page)
    assert zoomed == pytest.approx((60.0, 90.6), abs=1.0)
    page.click("#whole-run")
    page.wait_for_function(f"{TIMED}.every(c => c.layout.xaxis.range[0] < 0)")
    assert time_ranges(page) == {whole}
    assert report.errors == []


def test_it_fits_a_phone(report):
    report.page.set_viewport_size({"width": 375, "height": 700})
    report.page.wait_for_function(
        "[...document.querySelectorAll('.main-svg')].every(svg => svg.clientWidth <= 375)"
    )
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 375
    report.page.set_viewport_size({"width": 1366, "height": 768})
    report.page.wait_for_function("document.querySelector('.main-svg').clientWidth > 1000")
