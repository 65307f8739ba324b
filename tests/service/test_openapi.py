"""The OpenAPI schema is a promise. To take in additions, run: python -m tests.service.test_openapi"""

import json
from pathlib import Path

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from jumpchain.service.app import create_app
from tests.service.jobs import sir

PUBLISHED = Path(__file__).parents[2] / "docs" / "openapi.json"
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]


def promises(schema):
    """Every route, parameter, status, media type, field and choice of value."""
    found = set()

    def walk(node, place):
        if isinstance(node, list):
            for item in node:
                walk(item, place)
        elif isinstance(node, dict):
            found.update(f"{place} = {value}" for value in node.get("enum", ()))
            for name, member in node.get("properties", {}).items():
                found.add(f"{place}.{name}")
                walk(member, f"{place}.{name}")
            for keyword in ("anyOf", "oneOf", "items", "additionalProperties"):
                walk(node.get(keyword), place)

    for name, component in schema["components"]["schemas"].items():
        walk(component, name)
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                found.add(place := f"{route} {parameter['in']} {parameter['name']}")
                walk(parameter["schema"], place)
            for status, answer in operation["responses"].items():
                found.update(f"{route} {status} {media}" for media in answer.get("content", [""]))
    return found


def published_routes():
    paths = json.loads(PUBLISHED.read_text())["paths"]
    return [(path, method) for path in paths for method in paths[path]]


@pytest.fixture(scope="module")
def served(server):
    return server.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def api(server, served):
    schema = schemathesis.openapi.from_dict(served)
    schema.config.update(base_url=server.url)
    return schema


def test_nothing_published_has_gone_and_nothing_new_is_unpublished(served):
    published, current = promises(json.loads(PUBLISHED.read_text())), promises(served)
    assert {"Job.expires_at", "GET /v1/jobs query status = queued", "DELETE /v1/jobs/{id} 204 "} <= published
    assert sorted(published - current) == []
    assert sorted(current - published) == [], __doc__


def test_the_schema_is_valid_and_its_examples_work(server, served, api):
    api.validate()
    for path in ("/v1/jobs/validate", "/v1/models/import", "/v1/models/export", "/v1/chains/import"):
        operation = api[path]["POST"]
        for media_type, body in served["paths"][path]["post"]["requestBody"]["content"].items():
            examples = [each["value"] for each in body.get("examples", {}).values()]
            for sample in examples + ([body["example"]] if "example" in body else []):
                case = operation.Case(body=sample, media_type=media_type)
                assert case.call_and_validate(checks=CHECKS).status_code == 200


@pytest.mark.parametrize(("path", "method"), published_routes() if PUBLISHED.exists() else [])
def test_generated_requests_get_documented_answers(server, api, path, method):
    """A short, seeded run. docs/deployment.md has the command for a long one."""
    job = server.run(sir()) if "{id}" in path else None

    @settings(
        max_examples=3 if "plots" in path else 12,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(api[path][method.upper()].as_strategy())
    def check(case):
        if job:
            case.path_parameters |= {"id": job["id"]} | ({"name": "mean"} if "plots" in path else {})
        answer = case.call_and_validate(checks=CHECKS)
        if answer.status_code == 202:
            server.http.delete(f"/v1/jobs/{answer.json()['id']}")

    check()


if __name__ == "__main__":
    current = create_app("redis://unused").openapi()
    if PUBLISHED.exists() and (gone := promises(json.loads(PUBLISHED.read_text())) - promises(current)):
        raise SystemExit("Published parts of the API cannot be taken back:\n" + "\n".join(sorted(gone)))
    PUBLISHED.write_text(json.dumps(current, indent=1, ensure_ascii=False) + "\n")
