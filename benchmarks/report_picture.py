"""Photograph the top of the report of `rendezvous`, as docs/report.png. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from measuring import run_command
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "report.png"

if __name__ == "__main__":
    if not (chromium := shutil.which("chromium")):
        raise SystemExit("this needs chromium on the PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        run_command("montecarlo", "rendezvous", "--runs", 1, "--out", folder)
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 1400})
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_selector("body.drawn")
        page.screenshot(path=PICTURE)
