"""Arrays, visits, fits, rare events and sensitivities, from the form to the picture."""

import json
import math

import pytest
from playwright.sync_api import expect
from scipy.optimize import brentq
from scipy.stats import binom

PATCHES = "index patch = {}\nX[patch] = 0\nX[1] = 100\nk = 1\nk, X[i] --> X[i + 1] for i in patch if i < {}\n"


def cells(tab, table, row):
    return tab.page.locator(f"#summary [aria-label^='{table}'] tbody tr", has_text=row).locator("td").all_inner_texts()


def test_an_array_is_drawn_as_panels_or_as_a_heat_map(decay):
    page = decay.page
    decay.write("Reactions", PATCHES.format(3, 3))
    page.get_by_label("Compute").select_option("ode")
    page.get_by_label("End time").fill("1")
    decay.run()
    decay.tab("Arrays")
    assert decay.trace("X[2]")[-1] == pytest.approx(100 / math.e)
    assert page.locator("#chart .subplot").count() == 3
    decay.slide("X[1]", -1)
    page.get_by_label("Heat map", exact=True).check()
    expect(page.locator("#chart .hm image")).to_be_attached()
    assert page.evaluate("chart.data[0].z[1].at(-1)") == pytest.approx(10 / math.e)
    with decay.running():
        decay.click("Keep")
    expect(decay.editor).to_have_value(PATCHES.format(3, 3).replace("= 100", "= 10"))


def test_a_steady_state_needs_no_end_time(tab):
    job = {"kind": "ode", "model": "X = 0; k = 2; 6, 0 --> X; k, X --> 0", "steady_state": True}
    tab.write("JSON", json.dumps({"kind": "sweep", "job": job, "grid": {"k": [1, 3]}}))
    tab.run()
    assert tab.trace("X") == pytest.approx([6, 2])
    tab.write("JSON", json.dumps(job))
    tab.click("Run")
    expect(tab.page.locator("#summary [aria-label='Stable steady state'] td")).to_have_text(["3"])


def test_a_chains_rewards_follow_its_slider(tab):
    chain = {"states": ["up", "down"], "parameters": {"p": 0.05}, "matrix": [["rest", "p"], [0, 1]]}
    job = {
        "kind": "markov_chain",
        "chain": chain,
        "initial": "up",
        "steps": 2,
        "rewards": {"pay": {"states": {"up": 8}}},
    }
    tab.write("JSON", json.dumps(job))
    tab.run()
    tab.tab("Rewards")
    assert tab.trace("pay") == pytest.approx([0, 8, 15.6])
    tab.slide("p", 1)
    assert (tab.trace("pay"), cells(tab, "Rewards", "pay")[0]) == ([0, 8, 12], "12")
    tab.write("JSON", json.dumps({"kind": "sweep", "job": job, "grid": {"p": [0, 0.5]}}))
    tab.run()
    assert tab.trace("pay") == [16, 12]


def test_dropped_visits_give_rates(tab):
    # Two deaths, timed exactly, in 1 + 3 + 4 years at risk.
    tab.drop("visits.csv", b"id,years,state\n1,0,well\n1,1,dead\n2,0,well\n2,3,dead\n3,0,well\n3,4,well\n")
    expect(tab.page.locator("#faults .fine")).to_have_text("6 visits of 3 subjects")
    tab.page.locator("[name=time]").select_option("continuous")
    tab.page.get_by_label("Entered exactly").fill("dead")
    tab.run()
    assert cells(tab, "Fitted rates", "well → dead")[0] == "0.25"
    tab.page.locator("[name=time]").select_option("")


def test_a_rare_event_is_estimated_and_its_paths_drawn(decay):
    page = decay.page
    decay.write("Reactions", "X = 100\n1, X --> 0")
    page.get_by_label("Compute").select_option("rare_event")
    page.get_by_label("End time").fill("1")
    page.get_by_label("Relative error").fill("0.2")
    page.get_by_label("Event", exact=True).fill("X <= 22")
    decay.run()
    probability, sem = map(float, cells(decay, "Estimate", "X <= 22")[:2])
    assert probability == pytest.approx(binom.cdf(22, 100, 1 / math.e), abs=4 * sem)
    assert decay.trace("estimate")[-1] == pytest.approx(probability, rel=1e-3)
    decay.tab("Paths to it")
    expect(page.locator("#caption")).to_contain_text("that reached X <= 22")
    decay.tab("By time")
    assert decay.trace("reached")[-1] == pytest.approx(probability, rel=1e-3)


def test_dropped_data_are_fitted_and_drawn_over_the_band(decay):
    page, counts = decay.page, [100, 62, 35, 23]
    decay.write("Reactions", "X = 100\nk = 1\nk, X --> 0")
    decay.drop(
        "left.csv",
        "date;left\r\n".encode("utf-8-sig") + b"".join(b"2021-03-0%d;%d\r\n" % it for it in enumerate(counts, 1)),
    )
    expect(page.get_by_label("Estimate", exact=True)).to_have_value("k ~ loguniform(0.1, 10)\n")
    page.get_by_label("Measured as").fill("# counted\nleft ~ poisson(Y)")
    expect(page.locator("#observe .line.bad")).to_have_attribute("data-line", "2")
    page.get_by_label("Measured as").fill("left ~ poisson(X)")
    page.locator("[name=goal]").select_option("maximum")
    page.locator("[name=likelihood]").select_option("ode")
    page.get_by_label("Forecast to").fill("5")
    decay.run()
    # The Poisson likelihood is highest where the sum of t × (count − mean) vanishes.
    survival = brentq(lambda p: sum(t * (count - 100 * p**t) for t, count in enumerate(counts)), 0, 1)
    assert float(cells(decay, "Estimates", "k")[0]) == pytest.approx(-math.log(survival), rel=1e-3)
    assert decay.trace("left, data") == counts
    assert page.evaluate("chart.data.at(-1).x") == [0, 1, 2, 3]
    assert decay.trace("left, forecast")[-1] == pytest.approx(100 * survival**5, rel=0.1)


def test_a_sensitivity_is_to_every_parameter_unless_some_are_named(decay):
    page = decay.page
    decay.write("Reactions", "X = 100\nk = 0.5\nk, X --> 0")
    page.get_by_label("Compute").select_option("sensitivity")
    page.locator("[name=job_kind]").select_option("ode")
    page.get_by_label("End time").fill("4")
    decay.run()
    assert [float(it) for it in cells(decay, "Derivatives", "k")[1::2]] == pytest.approx(
        [-400 / math.e**2, -2], rel=1e-3
    )
    decay.tab("Over time")
    assert decay.trace("k")[50] == pytest.approx(-1, rel=1e-4)
