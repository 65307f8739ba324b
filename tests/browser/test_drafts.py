"""Nothing typed is lost, and whatever is taken from the page is of the picture on it."""

import csv
import json

import pytest
from playwright.sync_api import expect

from tests.support.server import until

TEXT = "# my own remark: k = 0.5\nX = 100; k = 0.5  # per day\nk, X --> 0\n"
OPTIONS = '{"passages": {"half": "X < 50"}, "quantiles": [0.5]}'


@pytest.fixture
def mine(decay):
    """The workbench, showing a result of the user's own text, with no seed given."""
    decay.write("Reactions", TEXT)
    decay.page.get_by_label("Seed").fill("")
    decay.page.get_by_label("Trajectories", exact=True).fill("2000")
    decay.run()
    return decay


def options(bench):
    bench.page.locator("#more").evaluate("details => details.open = true")
    return bench.page.get_by_label("More options, as JSON")


def test_keep_changes_only_the_numbers_and_can_be_undone(mine):
    page, before = mine.page, mine.trace("X")
    mine.slide("X", 7)
    mine.click("Reset")
    until(lambda: mine.trace("X") == before)
    seed = page.locator("#facts").inner_text().split(" · ")[-2]
    mine.slide("k", 1)
    with mine.running():
        mine.click("Keep")
    kept = TEXT.replace("; k = 0.5", "; k = 5")
    expect(mine.editor).to_have_value(kept)
    expect(page.locator("#facts")).to_contain_text(seed)

    mine.editor.press("Control+End")
    mine.editor.press_sequentially("2, X -")
    mine.slide("X", 7)
    mine.click("Keep")
    expect(mine.editor).to_have_value(kept.replace("X = 100", "X = 7") + "2, X -")
    for text in (kept + "2, X -", kept, TEXT):
        page.keyboard.press("Control+z")
        expect(mine.editor).to_have_value(text)
    page.keyboard.press("Control+Shift+z")
    expect(mine.editor).to_have_value(kept)


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        (
            {"text": "k = 1, kk = 1\nwhen t > 1 then X = 0, k = 1"},
            {"text": "k = 2, kk = 1\nwhen t > 1 then X = 0, k = 1"},
        ),
        ({"text": "k = 3 - 2"}, {"options": '{"set": {"k": 2}}'}),
        ({"text": "k = 1", "options": '{"set": {"k": 9}, "po'}, {"options": '{"set": {"k": 2}, "po'}),
        (
            {"text": "k = 1", "options": '{"a": 1}', "settings": {"scale": "9"}},
            {"options": '{"set": {"k": 2}, "a": 1}'},
        ),
        ({"mode": "json", "text": '{"model":{"parameters":{"k":1}},,'}, {"text": '{"model":{"parameters":{"k":2}},,'}),
    ],
)
def test_a_kept_value_finds_its_place(tab, given, changed):
    script = 'async (content) => (await import("./static/writing.js")).withValues(content, new Map([["k", 2]]))'
    content = {"mode": "reactions", "options": "", "settings": {}} | given
    assert tab.page.evaluate(script, content) == content | changed


def test_downloads_code_and_links_are_of_the_preview(mine, server):
    page = mine.page
    mine.slide("X", 7)
    drawn = mine.trace("X")
    mine.editor.fill(TEXT + "unfinished")
    expect(page.locator("#outdated")).to_be_visible()
    assert [float(row["X_mean"]) for row in csv.DictReader(mine.download("CSV").splitlines())] == drawn
    assert json.loads(mine.download("JSON"))["statistics"]["X"]["mean"] == drawn
    mine.click("Code")
    mine.tab("curl")
    request = json.loads(page.locator("#code").inner_text().split("END")[1].lstrip("'"))
    assert server.run(request)["result"]["statistics"]["X"]["mean"] == drawn
    page.keyboard.press("Escape")
    link = mine.link()
    expect(mine.editor).to_have_value(TEXT + "unfinished")

    mine.open(link)
    assert mine.trace("X") == drawn
    expect(mine.editor).to_have_value(TEXT.replace("X = 100", "X = 7"))
    expect(page.locator("#faults .fine")).to_be_visible()
    expect(page.locator("#outdated")).to_be_hidden()


def test_a_draft_outlives_a_reload_an_example_and_other_tabs(mine):
    page, draft = mine.page, TEXT + "# not yet run\n3, X --> 2 X"
    mine.editor.fill(draft)
    options(mine).fill(OPTIONS)
    page.reload()
    mine.settle()
    expect(mine.editor).to_have_value(draft)
    expect(page.locator("#outdated")).to_be_visible()

    page.get_by_label("Compute").select_option("ode")
    expect(page.locator("#faults")).to_contain_text("not used in this computation")
    page.get_by_label("Compute").select_option("ensemble")
    mine.tab("JSON")
    if page.locator("#mirror").is_visible():  # the tab holds another test's job
        page.locator("#mirror").click()
    until(lambda: '"passages"' in (job := mine.editor.input_value()) and "X --> 2 X" in job)
    mine.editor.fill('{"kind": ')
    mine.tab("Reactions")
    mine.tab("JSON")
    expect(mine.editor).to_have_value('{"kind": ')
    mine.tab("Reactions")

    for way_back in (page.go_back, lambda: mine.click("Your draft"), lambda: recent(mine, "not yet run")):
        mine.example("decay")
        way_back()
        expect(mine.editor).to_have_value(draft)
        expect(options(mine)).to_have_value(OPTIONS)


def recent(bench, words):
    bench.click("Recent")
    bench.page.get_by_label("Drafts", exact=True).get_by_role("button", name=words).first.click()


def test_a_slow_file_does_not_replace_newer_typing(decay):
    page, held = decay.page, []
    page.route("**/v1/chains/import*", lambda route: held.append(route), times=1)
    decay.drop("weather.csv", b"0.9,0.1\n0.5,0.5\n")
    expect(page.locator("#status")).to_have_text("Reading weather.csv…")
    decay.editor.fill("X = 1  # typed meanwhile")
    until(lambda: page.wait_for_timeout(10) or held)[0].continue_()
    expect(page.get_by_role("alert")).to_contain_text("weather.csv is ready")
    expect(decay.editor).to_have_value("X = 1  # typed meanwhile")
    decay.click("Open it")
    expect(decay.editor).to_have_value("0.9,0.1\n0.5,0.5\n")


def test_a_chain_keeps_its_end_time_and_its_csv_has_its_tables(tab, server):
    chain = {"states": ["up", "=down"], "matrix": [[-1, 1], [0, 0]], "time": "continuous"}
    job = server.run({"kind": "markov_chain", "chain": chain, "times": [at * 7 / 100 for at in range(101)]})
    tab.click("Recent")
    with tab.running():
        tab.page.get_by_label("Jobs", exact=True).get_by_role("button", name="Markov chain").first.click()
    assert tab.page.url.endswith(job["id"])
    expect(tab.page.get_by_label("End time")).to_have_value("7")
    lines = tab.download("CSV").splitlines()
    assert lines[lines.index("Absorption") + 2] == "up,1,1,1" and "'=down" in lines[lines.index("States") + 3]
