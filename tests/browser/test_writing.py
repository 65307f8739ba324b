"""Typing and dropping models: faults at their lines, and files of each sort."""

import io
import json
import re

import pytest
from openpyxl import Workbook
from playwright.sync_api import expect

from jumpchain.formats.models import export_model
from jumpchain.formats.requests import read_request
from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.language.model import Model

WEATHER = "state,sun,rain\nsun,0.9,0.1\nrain,0.5,0.5\n"


@pytest.mark.parametrize(
    ("mode", "text", "line", "says"),
    [
        ("Reactions", "X = 1\n\n1 +* 2, X --> 0", 3, "*"),
        ("Reactions", "X = 1\nbeta = 2\n# remark\nbta, X --> 0", 4, "Did you mean 'beta'?"),
        ("Markov chain", "0.5, 0.5\n0.5, half\n", 2, "half"),
        ("Markov chain", "state,a,b\na,0.5,0.5\nb,0.1,0.2\n", 3, "sums to 0.3"),
        ("JSON", '{\n "kind": "ode",\n "t_end": 1,,\n}', 3, "not valid JSON"),
        (
            "JSON",
            '{"kind": "ode", "t_end": 1, "model": {\n"species": {"X": 1},\n'
            '"reactions": [\n"1, X --> 0",\n"1, Y --> 0"]}}',
            5,
            "'Y'",
        ),
    ],
)
def test_a_fault_appears_at_its_line_while_typing(tab, mode, text, line, says):
    page = tab.page
    tab.write(mode, text)
    expect(page.locator("#faults .fault")).to_contain_text(says)
    expect(page.locator("#source .line.bad")).to_have_attribute("data-line", str(line))
    page.get_by_role("button", name=f"Line {line}").click()
    before_caret = page.evaluate("document.activeElement.value.slice(0, document.activeElement.selectionStart)")
    assert before_caret.count("\n") == line - 1


def test_a_fault_in_the_settings_marks_its_field(bench):
    page = bench.page
    page.get_by_label("End time").fill("2,5")
    expect(page.get_by_label("End time")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("End time").fill("2.5")
    page.get_by_text("More options", exact=True).click()
    page.get_by_label("More options, as JSON").fill('{\n"points": 5,\n"stop_whn": "I == 0"}')
    expect(page.locator("#faults")).to_contain_text("Did you mean 'stop_when'?")
    expect(page.locator("#options .line.bad")).to_have_attribute("data-line", "3")
    page.get_by_label("More options, as JSON").fill('{"points": 5}')
    bench.run()
    assert len(bench.trace("I")) == 5


def test_a_pasted_matrix_is_rid_of_the_examples_settings(tab):
    tab.example("forest")
    tab.write("Markov chain", WEATHER)
    expect(tab.page.locator("#faults .fine")).to_contain_text("read by rows")
    tab.page.get_by_label("Start in").fill("rain")
    tab.run()
    assert tab.trace("sun")[:3] == pytest.approx([0, 0.5, 0.7])
    expect(tab.page.get_by_label("States").get_by_role("row", name="sun")).to_contain_text("0.833333")


@pytest.mark.parametrize(
    ("name", "content", "verdict"),
    [
        ("model.xml", export_model(Model(**example("lotka")["model"]), "sbml"), "2 species, 3 reactions"),
        ("model.txt", "A = 5\r\n1, A --> 0\r\n".encode("utf-16"), "1 species, 1 reaction"),
        ("model.json", json.dumps(example("vilar")["model"]).encode(), "9 species, 16 reactions"),
        ("rates.txt", b"-1 1\n3 -3\n", "2 states"),
        ("moves.txt", b"a -> b: 0.5\na -> a: 0.5\nb -> a: 1\n", "2 states"),
        ("weather.csv", WEATHER.encode("utf-8-sig"), "2 states"),
        ("météo.csv", "état;été;hiver\nété;0,9;0,1\nhiver;0,5;0,5\n".encode("cp1252"), "2 states"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_dropped_file_is_ready_to_run(tab, name, content, verdict):
    tab.drop(name, content)
    expect(tab.page.locator("#empty")).to_be_visible()
    expect(tab.page.locator("#faults .fine")).to_contain_text(verdict)
    if "states" not in verdict:
        tab.page.get_by_label("End time").fill("0.1")
    tab.run()
    expect(tab.page.locator("#title")).to_have_text(name)


def test_a_network_opens_on_its_observables(tab):
    blocks = {"species": "1 A(b!1).B(a!1) 100\n2 A(b~P) 0", "reactions": "1 1 2 1", "groups": "1 Made 2"}
    tab.drop("a.net", "".join(f"begin {name}\n{lines}\nend {name}\n" for name, lines in blocks.items()).encode())
    expect(tab.editor).to_have_value(re.compile("Made"))
    tab.run()
    expect(tab.page.locator("#names .chip:has(:checked)")).to_have_text(["Made"])


def test_amounts_can_be_scaled_and_weights_rescaled(decay):
    page = decay.page
    decay.write("Reactions", "X = 0.25\n1, X --> 0")
    page.get_by_role("button", name="Scale it").first.click()
    expect(page.get_by_label("Scale", exact=True)).to_have_value("auto")
    page.get_by_label("Scale", exact=True).fill("400")
    decay.run()
    assert decay.trace("X")[0] == 100
    decay.drop("counts.csv", b"from,a,b\na,30,10\nb,7,7\n")
    expect(page.locator("#faults .fault").first).to_be_visible()
    page.get_by_label("Rescale weights").check()
    page.get_by_label("Orientation").select_option("rows")
    page.get_by_label("Start in").fill("a")
    decay.run()
    assert decay.trace("b")[1] == 0.25


def test_a_workbook_keeps_the_steps(tab):
    book, file = Workbook(), io.BytesIO()
    for row in WEATHER.split():
        book.active.append([cell if cell.isalpha() else float(cell) for cell in row.split(",")])
    book.save(file)
    tab.write("Markov chain", "1")
    tab.page.get_by_role("textbox", name="Steps").fill("7")
    tab.drop("weather.xlsx", file.getvalue())
    expect(tab.editor).to_have_value(re.compile("rain"))
    expect(tab.page.get_by_role("textbox", name="Steps")).to_have_value("7")


def test_a_chosen_job_file_runs_and_a_broken_file_is_named(tab):
    page = tab.page
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Open a file").click()
    with tab.running():
        chooser.value.set_files({"name": "a.json", "mimeType": "", "buffer": json.dumps(example("decay")).encode()})
    assert tab.trace("X")[0] == 100
    tab.drop("broken.xml", b"<sbml><model>")
    expect(page.get_by_role("alert")).to_contain_text("broken.xml cannot be read")
    tab.drop(
        "rules.bngl", b"begin parameters\nk 1\nend parameters\nbegin reaction rules\nA() -> 0 k\nend reaction rules\n"
    )
    expect(page.get_by_role("alert")).to_contain_text("generate_network")


def test_every_example_passes_through_the_form_unchanged(tab):
    script = """async (request) => {
        const [{ contentOf }, { read: readDraft }, { contentFrom }] =
            await Promise.all(["writing", "reading", "drafts"].map((name) => import(`./static/${name}.js`)));
        const { request: read, problem } = await readDraft(contentFrom(await contentOf(request, "")));
        return problem?.message ?? read;
    }"""

    def meaning(request):
        settings = request.model_dump(exclude={"model", "chain", "job", "import_warnings"})
        chain = getattr(request, "chain", None)
        return (
            settings,
            hasattr(request, "job") and meaning(request.job),
            getattr(request, "network", None),
            chain and (chain.resolved.states, chain.matrix, chain.transitions, chain.time),
        )

    for entry in catalogue():
        body = example(entry["name"])
        assert meaning(read_request(tab.page.evaluate(script, body))) == meaning(read_request(body)), entry["name"]
