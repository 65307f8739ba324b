"""The code in the docs runs, and prints what they say."""

import re

from tests.client.pictures import DOCS, run_page


def test_the_tutorial_prints_what_it_says_and_draws_its_pictures(tmp_path):
    printed, promised = zip(*run_page("tutorial.md", tmp_path), strict=True)
    assert printed == promised
    shown = set(re.findall(r"\(images/(.+?)\)", (DOCS / "tutorial.md").read_text()))
    assert shown == {picture.name for picture in tmp_path.glob("*.png")}
    assert shown and all((DOCS / "images" / name).is_file() for name in shown)


def test_the_clients_page_runs_against_a_server(server, tmp_path, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_URL", server.url)
    assert len(run_page("client.md", tmp_path)) == 3
    assert (tmp_path / "final.svg").read_text().startswith("<?xml")
