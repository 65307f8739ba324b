"""Files as they are really saved, and files that must not cost the server anything."""

import gzip
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from jumpchain.formats.models import sandbox
from tests.formats.models import test_antimony, test_catalyst, test_net, test_reaction_text
from tests.formats.models.files import imported, mathml, parameter, reaction, refusal, rule, sbml, species, tag, zipped

SBML = sbml(species("A", 5), reaction("decay", {"A": 1}, {}, "2*A"), name="Zerfall für µ")
SAMPLES = {
    "sbml": SBML,
    "antimony": test_antimony.MODEL,
    "net": test_net.NETWORK,
    "reactions": test_reaction_text.EVERYTHING,
    "catalyst": test_catalyst.block("β, S + I --> 2I"),
}


def manifest(**masters):
    kind = "http://identifiers.org/combine.specifications/sbml.level-3"
    listed = [tag("content", location=f"./models/{it}.xml", format=kind, master=masters[it]) for it in masters]
    return tag("omexManifest", "".join(listed))


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "UTF-16 big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "blank lines and trailing space": lambda text: ("\n \n" + text.replace("\n", " \t\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "Markdown": lambda text: f"The model:\n\n```text\n{text}\n```\nIt should run.\n".encode(),
    "colour codes": lambda text: "".join(f"\x1b[1;32m{it}\x1b[0m\n" for it in text.split("\n")).encode(),
    "padded with NULs": lambda text: re.sub(r"(?<=.)\n", "\0\0\n", text).encode("utf-8-sig"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip with a wrong extension": lambda text: zipped({"a/model.dat": text, "__MACOSX/a/._model.dat": "\0"}),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_the_way_a_file_is_saved_changes_nothing(sample, form):
    answer, clean = imported(SAVED_AS[form](SAMPLES[sample])), imported(SAMPLES[sample])
    assert (answer.format, answer.model, answer.warnings) == (clean.format, clean.model, clean.warnings)


def test_sbml_in_latin_1():
    assert imported(SBML.replace("UTF-8", "ISO-8859-1").encode("latin-1")).model.name == "Zerfall für µ"


def test_a_combine_archive_gives_its_model_or_its_master():
    other = {"simulation.xml": "<sedML/>", "models/a.xml": SBML, "README.txt": "Hello"}
    assert imported(zipped({"manifest.xml": manifest(a=False), **other})) == imported(SBML)
    assert imported(zipped(other)) == imported(SBML)
    other["models/b.xml"] = sbml(species("B", 1))
    answer = imported(zipped({"manifest.xml": manifest(a=False, b=True), **other}))
    assert list(answer.model.species) == ["B"] and "models/a.xml" in answer.warnings[0]
    assert "several models" in refusal(zipped({"manifest.xml": manifest(a=False, b=False), **other})).detail


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"# only a comment", "no reactions"),
        (b'{"species": {}}', "JSON"),
        (b'// A model\n{"species": {}}', "JSON"),
        (b'Here it is:\n```json\n{"species": {}}\n```', "JSON"),
        (b"```\nk, A --> 0\n```\nor\n```\nk, B --> 0\n```", "Markdown"),
        (b"```\nk, A --> 0\n```\nwith k = 2", "Markdown"),
        (b"from,to,rate\n", "a header and no rows"),
        (b'"time"\t"S"\n0\t1\n', "looks like a table"),
        (b"ctmc\nmodule m\n x : [0..1] init 0;\n [] x=0 -> 2 : (x'=1);\nendmodule\n", "-exporttrans"),
        (b'<?xml version="1.0"?>\n<!-- generated -->\n<COPASI xmlns="x"/>', "Export SBML"),
        (b'<model name="m" xmlns="http://www.cellml.org/cellml/1.1#"/>', "CellML"),
        (b"<sedML/>", "SED-ML"),
        (b"<unheard/>", "root element is 'unheard'"),
        (b"\n<!DOCTYPE html><html></html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 5", "Git LFS"),
        (b"%agent: A(x)\nA(x[.]) -> . @ 1", "Kappa"),
        (b"import tellurium as te\nr = te.loada('A -> B; k*A')", "between its quotes"),
        (b"par k=1\nx'=-k*x\ninit x=1\ndone", "XPP"),
        (b"k, A --> 0" + bytes(512) + b"\nk = 1", "NUL"),
        (b"%PDF-1.7", "PDF"),
        (SBML[:-40].encode(), "cut short"),
        (gzip.compress(SBML.encode())[:-20], "cut short"),
        (zipped({"model.xml": SBML})[:-30], "cut short"),
        (zipped({"a.png": "", "b.csv": ""}), "no model file"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_what_is_no_model_is_named(content, words):
    assert words in refusal(content).detail


def test_a_given_format_overrides_detection():
    assert "not SBML" in refusal(SAMPLES["net"], format="sbml").detail
    assert "none of them" in refusal(SBML, format="cellml").detail


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"model.xml": data})])
def test_the_size_limit_holds_after_unpacking(pack, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_MODEL_FILE_BYTES", "100000")
    assert "JUMPCHAIN_MAX_MODEL_FILE_BYTES" in refusal(pack(SBML.encode() + b" " * 1_000_000)).detail


def test_lines_and_archive_members_are_counted_before_they_are_read(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_MODEL_FILE_LINES", "5")
    monkeypatch.setenv("JUMPCHAIN_MAX_ARCHIVE_MEMBERS", "2")
    assert "JUMPCHAIN_MAX_MODEL_FILE_LINES" in refusal(SBML).detail
    assert "JUMPCHAIN_MAX_ARCHIVE_MEMBERS" in refusal(zipped(dict.fromkeys("abc", ""))).detail


def test_entities_are_never_expanded(tmp_path):
    (secret := tmp_path / "secret.txt").write_text("hidden")
    for entity in ('"ha"', f'SYSTEM "{secret.as_uri()}"'):
        fault = refusal(SBML.replace("<sbml", f"<!DOCTYPE sbml [<!ENTITY e {entity}>]>\n<sbml").replace("µ", "&e;"))
        assert ("DOCTYPE" in fault.detail, fault.line) == (True, 2)


def doubling_functions():
    """Written out, the last of these has 2^40 terms."""
    bodies = ["x + x", *(f"f{level}(x) + f{level}(x)" for level in range(40))]
    functions = [tag("functionDefinition", mathml(f"lambda(x, {it})"), id=f"f{at}") for at, it in enumerate(bodies)]
    return sbml(*functions, parameter("y", constant=False), rule("assignment", "y", "f40(time)"))


def test_the_time_cap_ends_a_parse_and_the_next_file_is_read(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_IMPORT_SECONDS", "1")
    assert "JUMPCHAIN_MAX_IMPORT_SECONDS" in refusal(doubling_functions()).detail
    assert imported(SBML).format == "sbml"


def test_the_memory_cap_ends_a_parse(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_IMPORT_MEMORY", "1e6")
    assert "JUMPCHAIN_MAX_IMPORT_MEMORY" in refusal(sbml(*(species(f"S{at}", 1) for at in range(20_000)))).detail


@pytest.mark.parametrize("depth", [150, 2000, 200_000])
def test_deep_nesting_is_refused_even_where_it_crashes_the_parser(depth):
    nested = "<apply><abs/>" * depth + "<ci> A </ci>" + "</apply>" * depth
    assert "nest" in refusal(SBML.replace("<ci> A </ci>", nested)).detail
    assert imported(SBML).format == "sbml"


def test_a_parser_process_that_died_while_idle_is_replaced():
    imported(SBML)
    sandbox._idle[-1].kill()
    assert imported(SBML).format == "sbml"


def test_imports_at_the_same_time_each_get_their_own_answer():
    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(lambda count: imported(sbml(species("A", count))).model.species["A"], range(12))
    assert list(answers) == list(range(12))


def test_the_callers_process_never_loads_a_native_parser():
    script = """if True:
        import sys
        from jumpchain.formats.models import export_model
        from jumpchain.formats.models import import_model
        export_model(import_model(sys.stdin.buffer.read()).model)
        print({"libsbml", "antimony"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-P", "-c", script], input=SBML.encode()) == b"set()\n"


def test_a_cap_that_the_system_refuses_is_reported():
    script = """if True:
        import os, resource
        from jumpchain.formats.models.native import _confine
        def refusing(kind, limits):
            if kind == resource.RLIMIT_AS:
                raise ValueError("current limit exceeds maximum limit")
        resource.setrlimit = refusing
        os._exit(7 * (_confine(30, 2 * 10**9) == ["memory"]))"""
    assert subprocess.run([sys.executable, "-P", "-c", script]).returncode == 7


def test_a_confined_parser_cannot_open_a_file(tmp_path):
    """The readers refuse such models before parsing them. This is the second line of defence."""
    (other := tmp_path / "other.ant").write_text("A -> B; 1\n")
    script = f"""if True:
        import os, antimony
        from jumpchain.formats.models.native import _confine
        loads = lambda: antimony.loadAntimonyString('import "{other}"\\n') >= 0
        before = loads()
        antimony.clearPreviousLoads()
        _confine(30, 2 * 10**9)
        os._exit(2 * before + loads())"""
    assert subprocess.run([sys.executable, "-P", "-c", script]).returncode == 2
