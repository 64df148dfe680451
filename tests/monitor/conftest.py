from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.wire.peers import WAIT
from tools.rigs.browser import CHROMIUM, headless_chromium

expect.set_options(timeout=1000 * WAIT)


@pytest.fixture(scope="package")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with headless_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    errors, hosts = [], set()
    with browser.new_page() as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        yield page
    assert not errors and hosts == {"127.0.0.1"}
