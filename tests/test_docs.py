"""The manual's jobs run, and what it names exists."""

import json
import re
from pathlib import Path

import pytest

from jumpchain.formats.requests import read_request
from jumpchain.schemas.requests import KINDS
from tests.support.running import run

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
JOBS = {
    f"{page.name}-{number}": text
    for page in PAGES
    for number, text in enumerate(
        re.findall(r"(?:```json\n|-d ')(\{\s*\"kind\".*?\})(?:\n```|')", page.read_text(), re.DOTALL)
    )
}


MANUAL = "\n".join(page.read_text() for page in PAGES)
PACKAGES = ("cli", "client", "engine", "formats", "local", "plots", "schemas", "service", "worker")


def test_every_job_in_the_manual_is_found():
    assert len(JOBS) == len(re.findall(r"""(?:```json\n|-d ')\{\s*"kind\"""", MANUAL)) > 0


@pytest.mark.parametrize("name", JOBS)
def test_a_job_in_the_manual_gives_a_whole_result(name):
    body = json.loads(JOBS[name])
    result = run(read_request(body | {"trajectories": 50} if "trajectories" in body else body).model_dump())
    schema = KINDS[body["kind"]]
    assert schema.result_schema.model_validate(result).model_extra == {}
    assert [case["error"] for case in result.get("cases", ()) if case["error"]] == []
    header, *rows = schema.table(result)
    assert rows and all(len(row) == len(header) for row in rows)


def test_the_files_that_the_manual_names_exist():
    named = re.findall(rf"`((?:{'|'.join(PACKAGES)}|tests|docs|benchmarks)/[\w./-]*)`", MANUAL)
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_the_manual_lists_every_limit_and_no_other():
    source = "\n".join(path.read_text() for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    limits = set(re.findall(r'Limit\(\s*"([A-Z_]+)"', source))
    assert set(re.findall(r"JUMPCHAIN_MAX_([A-Z_]+)", MANUAL)) <= limits
    assert [name for name in sorted(limits) if not re.search(rf"(JUMPCHAIN_MAX_|`){name}\b", MANUAL)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
