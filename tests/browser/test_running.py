"""From an example or typed text to a result, and what can be done with it."""

import csv
import json
import math
import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from jumpchain.schemas.examples import example
from tests.support.server import Server, until

ENDLESS = "X = 1000\n1000, 0 --> X\n1, X --> 0\n"


def job_id(bench):
    return bench.page.url.partition("?job=")[2]


def job_of(bench, server):
    return server.http.get(f"/v1/jobs/{job_id(bench)}").json()


def test_an_example_is_drawn_with_its_rate_equations(bench, server):
    assert bench.trace("I") == server.run(example("sir"))["result"]["statistics"]["I"]["mean"]
    solved = server.run({"kind": "ode", "model": example("sir")["model"], "t_end": 250})["result"]
    assert bench.trace("I, ODE") == pytest.approx(solved["values"]["I"], rel=1e-3)
    bench.page.get_by_role("checkbox", name="S", exact=True).uncheck()
    bench.page.get_by_role("checkbox", name="ODE").uncheck()
    until(lambda: bench.page.evaluate("chart.data.map((it) => it.name).filter(Boolean)") == ["I", "R"])


def test_typed_reactions_run_from_the_keyboard(decay):
    page = decay.page
    decay.write("Reactions", "X = 1000\n0.5, X --> 0")
    page.get_by_label("Trajectories", exact=True).fill("10,000")
    page.get_by_label("Model", exact=True).focus()
    for _ in range(6):
        if page.evaluate("document.activeElement.name") != "t_end":
            page.keyboard.press("Tab")
    page.keyboard.type("2")
    with decay.running():
        page.keyboard.press("Control+Enter")
    assert decay.trace("X")[-1] == pytest.approx(1000 / math.e, abs=0.7)  # 4.5 standard errors
    page.get_by_role("tab", name="Time course").focus()
    page.keyboard.press("ArrowRight")
    expect(page.get_by_role("tab", name="Final distribution")).to_be_focused()
    expect(page.locator("#caption")).to_have_text("At time 2")


def test_a_long_job_is_drawn_as_it_runs_and_can_be_canceled_from_the_list(decay, server):
    page = decay.page
    decay.write("Reactions", ENDLESS)
    page.get_by_label("End time").fill("10")
    page.get_by_label("Trajectories", exact=True).fill("1e8")
    decay.click("Run")
    expect(page.locator("#partial")).to_have_text("So far")
    assert decay.trace("X")[-1] == pytest.approx(1000, rel=0.05)
    assert 0 < page.get_by_label("Progress").evaluate("bar => bar.value") < 1
    decay.click("Recent")
    page.get_by_label("Jobs", exact=True).locator("li", has_text="X = 1000").get_by_text("Cancel").first.click()
    page.keyboard.press("Escape")
    expect(page.locator("#partial")).to_have_text("Canceled part-way")
    assert job_of(decay, server)["status"] == "canceled"
    assert [float(row["X_mean"]) for row in csv.DictReader(decay.download("CSV").splitlines())] == decay.trace("X")


def test_a_failed_job_says_why(decay):
    decay.write("Reactions", "X = 5\nsink: 3 - t, 0 => X")
    decay.page.get_by_label("End time").fill("10")
    decay.page.get_by_role("button", name="Run", exact=True).click()
    expect(decay.page.get_by_role("alert")).to_contain_text("sink")


def test_a_slider_redraws_and_leaves_nothing_in_redis(bench, server):
    bench.trace("I, ODE")
    page, store = bench.page, server.redis()
    posted = []

    def note(answer):
        if answer.url.endswith("/v1/jobs"):
            posted.append(answer)

    page.on("response", note)
    for place in (0.1, -0.2, 0.3):
        bench.slide("c1", place)
    wanted = example("sir") | {"trajectories": 1000}
    wanted["model"]["parameters"]["c1"] = 2e-4
    assert bench.trace("I") == server.run(wanted)["result"]["statistics"]["I"]["mean"]
    expect(page.locator("#preview")).to_have_text("A preview of 1,000 trajectories")
    until(lambda: page.wait_for_timeout(10) or len(posted) == 6)
    page.remove_listener("response", note)
    for answer in posted:
        assert answer.request.post_data_json["retention_seconds"] <= 60
    patterns = [f"*{answer.json()['id']}*" for answer in posted]
    until(lambda: not any(map(store.keys, patterns)), seconds=20)  # deleted, before they would have expired


@pytest.mark.parametrize("language", ["curl", "Python"])
def test_copied_code_gives_the_numbers_on_the_page(decay, language):
    page = decay.page
    decay.write("Reactions", 'name "it\'s $HOME `id` \\\\ β"\nconstant X = 9\nY = 0\n1, X --> Y')
    page.get_by_label("Seed").fill("")
    decay.run()
    page.get_by_role("button", name="Code").click()
    decay.tab(language)
    page.get_by_role("button", name="Copy", exact=True).click()
    expect(page.locator("#copy-code")).to_have_text("Copied")
    code = page.evaluate("navigator.clipboard.readText()")
    if language == "Python":
        exec(code, names := {})  # noqa: S102 - the snippet is what is tested
        mean, request = names["result"].mean["Y"].tolist(), names["result"].job.request
    else:
        if not shutil.which("curl"):
            pytest.skip("curl is not installed")
        job = json.loads(subprocess.run(["sh", "-c", code], capture_output=True, check=True).stdout)
        mean, request = job["result"]["statistics"]["Y"]["mean"], job["request"]
    assert mean == decay.trace("Y")
    assert request["model"]["name"] == "it's $HOME `id` \\ β"


def test_a_key_is_asked_for_and_a_lost_server_is_shown(new_tab, tmp_path):
    with Server(tmp_path, api_keys="open-sesame") as locked:
        bench = new_tab(locked.url)
        page = bench.page
        page.goto(locked.url + "/?example=decay")
        for key, reason in (("wrong", "needs an API key"), ("open-sesame", "did not accept")):
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
        bench.settle()
        assert bench.trace("X")[0] == 100
        bench.tab("Figures")
        until(lambda: page.locator("#pictures img").first.evaluate("image => image.naturalWidth"))
        page.get_by_role("button", name="Code").click()
        expect(page.locator("#code")).to_contain_text("Bearer $JUMPCHAIN_API_KEY")
        assert "open-sesame" not in page.content() + page.url
        assert "open-sesame" not in page.evaluate("JSON.stringify(localStorage)")
        page.keyboard.press("Escape")
    bench.write("Reactions", "X = 1")
    expect(page.locator("#offline")).to_be_visible()
    page.goto("about:blank")


def test_a_phone_needs_no_sideways_scrolling(bench):
    page, desktop = bench.page, bench.page.viewport_size
    page.set_viewport_size({"width": 360, "height": 740})
    try:
        bench.tab("Final distribution")
        until(lambda: 300 < page.evaluate("chart.querySelector('.main-svg')?.clientWidth ?? 0") < 360)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        bench.tab("Figures")
        expect(page.locator("#pictures img").first).to_have_attribute("src", re.compile("width=320"))
        bench.tab("Time course")
    finally:
        page.set_viewport_size(desktop)


def test_the_api_browser_works_offline(new_tab):
    bench = new_tab()
    page = bench.page
    page.goto(bench.url + "/docs")
    page.locator('[data-path="/v1/examples"]').click()
    page.locator("button.execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("lotka_foodstuff")
