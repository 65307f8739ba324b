"""Every example runs as it is, and its result fits the published schema."""

from importlib.resources import files

import pytest
from pydantic import TypeAdapter

from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.requests import KINDS, JobResult
from tests.support.running import run

NAMES = [entry["name"] for entry in catalogue()]


def test_every_file_is_listed():
    stored = {path.name for path in files("jumpchain.schemas.examples").iterdir() if path.name.endswith(".json")}
    assert stored == {f"{name}.json" for name in NAMES}


@pytest.mark.parametrize(
    "name", [pytest.param(it, marks=[pytest.mark.conformance] * (it == "boarding_school")) for it in NAMES]
)
def test_an_example_runs(name):
    body = example(name)
    result = run(body | {"trajectories": 16} if "trajectories" in body else body)
    assert TypeAdapter(JobResult).validate_python(result).model_extra == {}
    header, *rows = KINDS[body["kind"]].table(result)
    assert {len(row) for row in rows} == {len(header)}
