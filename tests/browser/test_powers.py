"""Arrays, visits, fits, rare events and sensitivities, from the form to the picture."""

import json
import math

import pytest
from playwright.sync_api import expect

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
