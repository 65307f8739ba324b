"""The main path through the workbench in Firefox, driven over the W3C WebDriver protocol."""

import math
import re
import shutil
import subprocess

import httpx
import pytest

from tests.support.server import until

CONTROL, ENTER = "\ue009", "\ue007"
TEXT = "X = 1000  # mine\n0.2, X --> 0"


@pytest.fixture
def firefox(tmp_path):
    if not (shutil.which("firefox") and shutil.which("geckodriver")):
        pytest.skip("Firefox and geckodriver are not on the PATH")
    log = tmp_path / "geckodriver.log"
    with log.open("w") as output, subprocess.Popen(["geckodriver", "--port", "0"], stdout=output) as driver:
        try:
            address = until(lambda: re.search(r"127\.0\.0\.1:\d+\b", log.read_text()))[0]
            wishes = {"capabilities": {"alwaysMatch": {"moz:firefoxOptions": {"args": ["-headless"]}}}}
            started = httpx.post(f"http://{address}/session", json=wishes, timeout=200).raise_for_status()
            session = f"http://{address}/session/{started.json()['value']['sessionId']}"
            yield (
                lambda path, **body: (
                    httpx.post(session + path, json=body, timeout=200).raise_for_status().json()["value"]
                )
            )
            httpx.delete(session, timeout=60)
        finally:
            driver.terminate()


def test_typing_running_undoing_and_reloading(firefox, server):
    def value(expression):
        return firefox("/execute/sync", script=f"return {expression}", args=[])

    def press(*strokes):
        (editor,) = firefox("/element", using="css selector", value="#source textarea").values()
        for keys in strokes:  # a modifier is held to the end of a call
            firefox(f"/element/{editor}/value", text=keys)

    def drawn():
        return value("document.getElementById('chart').data?.find((trace) => trace.name === 'X')?.y") or [None]

    text = "document.querySelector('#source textarea').value"
    firefox("/url", url=f"{server.url}/?example=decay")
    until(lambda: drawn()[0] == 100)
    press(CONTROL + "a", TEXT, CONTROL + ENTER)
    until(lambda: drawn()[0] == 1000)
    assert drawn()[-1] == pytest.approx(1000 * math.exp(-0.2 * float(value("form.t_end.value"))), rel=0.01)
    press(CONTROL + "z")
    assert value(text) != TEXT
    press(CONTROL + "y")
    firefox("/refresh")
    until(lambda: drawn()[0] == 1000)
    assert value(text) == TEXT and value("outdated.hidden")
