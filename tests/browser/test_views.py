"""Every view of every kind of job draws, and shows users' names as the text they are."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.plots.jobs import AWKWARD, JOBS, MARKUP, TEX
from tests.support.server import until

VIEWS = {
    "ensemble": ["Time course", "Phase plane", "Final distribution", "Passages", "Figures"],
    "ode": ["Time course", "Phase plane", "Figures"],
    "master_equation": ["Probabilities", "Time course", "Final distribution", "Passages", "Long run", "Figures"],
    "sweep": ["Outcome", "Time course", "Heat map", "Figures"],
    "markov_chain": ["Evolution", "Stationary", "Arrival", "Graph", "Spectrum", "Paths", "Figures"],
    "monte_carlo": ["Convergence", "Figures"],
}
MARKS = "#chart :is(.js-line, .barlayer .point, .hm image)"


def run(tab, kind):
    tab.write("JSON", json.dumps(JOBS[kind]))
    tab.run()


@pytest.mark.parametrize("kind", VIEWS)
def test_each_view_draws(tab, kind):
    page = tab.page
    run(tab, kind)
    expect(page.locator("#views button")).to_have_text(VIEWS[kind])
    for view in VIEWS[kind][:-1]:  # the figures are the server's plots, which have tests of their own
        tab.tab(view)
        if view in ("Graph", "Spectrum"):
            until(lambda: page.locator("#pictures img").evaluate("image => image.naturalWidth"))
        else:
            expect(page.locator("#chart")).to_have_attribute("aria-label", re.compile(f"^{view}"))
            expect(page.locator(MARKS).first).to_be_attached()
        assert page.locator("img[src=x], #chart a[*|href], #output b").count() == 0
    if kind in ("ensemble", "ode", "master_equation", "sweep"):
        expect(page.locator("#title")).to_have_text(MARKUP)


def test_awkward_state_names_stay_text(tab):
    page = tab.page
    run(tab, "markov_chain")
    expect(page.locator("#names .chip")).to_have_text(AWKWARD)
    expect(page.locator("#summary [aria-label=States] tbody th")).to_have_text(AWKWARD)
    page.locator("#chart .nsewdrag").hover()
    for name in (TEX, "<b>&amp;</b>", "%{y}"):
        expect(page.locator("#chart .hoverlayer")).to_contain_text(name)
    tab.tab("Stationary")
    expect(page.locator("#chart .xtick")).to_have_text(
        [name if len(name) <= 18 else name[:17] + "…" for name in AWKWARD]
    )


def test_a_rating_table_gives_default_probabilities(tab):
    tab.write("Markov chain", "From/To\tA\tB\tD\tNR\nA\t80\t10\t0\t10\nB\t0\t75\t15\t10\n")
    tab.page.get_by_role("textbox", name="Steps").fill("2")
    tab.run()
    for title, cells in [
        ("After 2 steps", ["0.64", "0.155", "0.015", "0.19"]),
        ("Absorption", ["0.3", "0.7", "7", "5.477"]),
    ]:
        expect(tab.page.locator(f"#summary [aria-label^='{title}'] tbody tr:first-child td")).to_have_text(cells)


def test_awkward_text_in_a_fault_stays_text(tab):
    tab.write("Reactions", f"X = 1\n1, X --> {MARKUP}")
    expect(tab.page.locator("#faults .fault")).to_contain_text("<")
    expect(tab.page.locator("#source .line.bad")).to_have_text(f"1, X --> {MARKUP}")
    assert tab.page.locator("img[src=x]").count() == 0


def test_the_policy_stops_inline_code(tab):
    tab.page.evaluate("document.head.append(Object.assign(document.createElement('script'), {text: 'window.ran = 1'}))")
    assert tab.page.evaluate("window.ran") is None
    until(lambda: tab.page.wait_for_timeout(10) or tab.complaints)
    assert "Content Security Policy" in tab.complaints.pop()
