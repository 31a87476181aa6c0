import os
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=120_000)
SIZES = {"phone": (390, 844), "tablet": (820, 1180), "laptop": (1440, 860)}


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A browser page. The test fails on a script error, or a request to another machine."""
    errors, addresses = [], []
    page = browser.new_page(viewport={"width": 1440, "height": 860})
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("dialog", errors.append)
    page.on("request", lambda request: addresses.append(request.url))
    yield page
    page.close()
    assert errors == []
    assert addresses
    assert [url for url in addresses if not url.startswith(("http://127.0.0.1:", "data:"))] == []


@pytest.fixture
def look(page):
    """Save screenshots at three sizes, if WEEDRX_SCREENSHOTS names a folder for them."""

    def save(name):
        if folder := os.environ.get("WEEDRX_SCREENSHOTS"):
            for size, (width, height) in SIZES.items():
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_timeout(1000)
                page.screenshot(path=Path(folder, f"{name}-{size}.png"))

    return save
