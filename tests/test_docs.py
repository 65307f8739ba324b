"""The manual's jobs run, and its links lead somewhere."""

import json
import re
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("name", JOBS)
def test_a_job_in_the_manual_runs(name):
    body = json.loads(JOBS[name])
    assert run(body | {"trajectories": 50} if "trajectories" in body else body)["kind"] == body["kind"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
