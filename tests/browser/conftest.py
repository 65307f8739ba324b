import os

import pytest

from tests.browser.driving import Workbench, chromium, chromium_path


@pytest.fixture(scope="package")
def browser():
    if not chromium_path():
        reason = "no Chromium is on the PATH: install it, or name a browser in JUMPCHAIN_BROWSER"
        (pytest.fail if os.environ.get("JUMPCHAIN_REQUIRE_BROWSER") else pytest.skip)(reason)
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def shared_tab(browser, server):
    """Loading the chart library costs a second, so the tests take turns in one tab."""
    tab = Workbench(browser, server.url)
    tab.open("/?example=decay")
    assert tab.complaints == []
    return tab


@pytest.fixture
def tab(shared_tab):
    """The workbench as the last test left it."""
    shared_tab.complaints.clear()
    shared_tab.page.keyboard.press("Escape")
    yield shared_tab
    assert shared_tab.complaints == []


@pytest.fixture
def bench(tab):
    """The workbench, showing the SIR example."""
    tab.example("sir")
    return tab


@pytest.fixture
def decay(tab):
    """The workbench, showing an example that costs next to nothing."""
    tab.example("decay")
    return tab


@pytest.fixture
def new_tab(browser, server):
    tabs = []

    def open_tab(url=server.url):
        tabs.append(Workbench(browser, url))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.close()
        assert tab.complaints == []
