import os
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=120_000)


@pytest.fixture
def page(chromium):
    """A browser page. The test fails on a script error, or a request to another machine."""
    errors, addresses = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        page.set_default_timeout(120_000)
        page.on("pageerror", errors.append)
        page.on("dialog", errors.append)
        page.on("request", lambda request: addresses.append(request.url))
        yield page
        browser.close()
    assert errors == []
    assert addresses
    assert [url for url in addresses if not url.startswith(("http://127.0.0.1:", "data:"))] == []


@pytest.fixture
def look(page):
    """Save laptop and tablet screenshots, if WEEDRX_SCREENSHOTS names a folder for them."""

    def save(name):
        if folder := os.environ.get("WEEDRX_SCREENSHOTS"):
            for size, (width, height) in {"tablet": (820, 1180), "laptop": (1440, 860)}.items():
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_timeout(1000)
                page.screenshot(path=Path(folder, f"{name}-{size}.png"))

    return save
