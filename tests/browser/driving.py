"""A real Chromium on the workbench, for the browser tests and the slider's benchmark."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.server import until

_QUIET = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


def chromium_path():
    names = (os.environ.get("JUMPCHAIN_BROWSER"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, filter(None, names))), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


class Workbench:
    """One tab. `complaints` collects script errors, breaches of the security policy and requests to other hosts."""

    def __init__(self, browser, url, **context):
        self.url, self.complaints = url, []
        context = {
            "viewport": {"width": 1360, "height": 860},
            "permissions": ["clipboard-read", "clipboard-write"],
        } | context
        self.page = page = browser.new_context(**context).new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.complaints.append(error.stack or str(error)))
        page.on("dialog", lambda dialog: (self.complaints.append(dialog.message), dialog.dismiss()))
        page.on("console", self._hear)
        page.on("request", self._watch)

    def _hear(self, message):
        # A refused request is logged too, and the page shows those itself.
        if message.type == "error" and "Failed to load resource" not in message.text:
            self.complaints.append(message.text[:200])

    def _watch(self, request):
        if not request.url.startswith((self.url, "data:", "blob:")):
            self.complaints.append(f"A request to {request.url}")

    def close(self):
        self.page.context.close()

    def open(self, address="/"):
        self.page.goto(self.url + address)
        self.settle()

    @contextmanager
    def running(self):
        """Waits, at its end, for the run that was started inside."""
        with self.page.expect_response(lambda answer: answer.url.endswith("/result")):
            yield
        self.settle()

    def settle(self):
        expect(self.page.locator("#status")).to_have_text("Done")
        expect(
            self.page.locator("#result:not(.stale) :is(#chart:visible .main-svg, #pictures img)").first
        ).to_be_visible()

    def example(self, name):
        self.page.get_by_label("Example").select_option("")
        with self.running():
            self.page.get_by_label("Example").select_option(name)

    def tab(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()

    def write(self, tab, text):
        self.tab(tab)
        self.editor.fill(text)

    @property
    def editor(self):
        return self.page.get_by_label("Model", exact=True)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def download(self, button):
        with self.page.expect_download() as download:
            self.click(button)
        return download.value.path().read_text()

    def link(self):
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.page.locator("#link").click()
        return until(lambda: self.page.evaluate("navigator.clipboard.readText()")).removeprefix(self.url)

    def drop(self, name, content):
        script = """([name, bytes]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }"""
        self.page.evaluate(script, [name, list(content)])

    def run(self):
        with self.running():
            self.click("Run")

    def trace(self, name):
        """The values of a trace in the chart, once it is there."""
        find = "name => document.getElementById('chart').data?.find((trace) => trace.name === name)?.y"
        for _ in range(PATIENCE_MS // 50):
            if values := self.page.evaluate(find, name):
                return values
            self.page.wait_for_timeout(50)
        raise AssertionError(f"The chart has no trace {name!r}.")

    def slide(self, name, place):
        """Moves a slider, and returns the milliseconds until the frame that shows the new result."""
        script = """(slider, place) => new Promise((resolve) => {
            const start = performance.now();
            const afterPaint = () => requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)));
            document.getElementById("chart").addEventListener("previewed", afterPaint, { once: true });
            slider.value = place;
            slider.dispatchEvent(new Event("input", { bubbles: true }));
        })"""
        return self.page.locator(f'[type=range][aria-label="{name}"]').evaluate(script, place)
