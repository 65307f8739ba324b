"""The parts of the OpenAPI schema that FastAPI cannot see, since the routes read their own bodies."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from jumpchain.formats.requests import TEXT_MEMBERS
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.requests import KINDS
from jumpchain.service.problems import MEDIA_TYPE

_MEANINGS = {
    401: "The key or token is missing or wrong.",
    403: "The request came from a page of another origin.",
    404: "There is no such thing, or it has expired.",
    408: "The body stopped arriving.",
    409: "The job has not succeeded, or cannot give this.",
    413: "The body is too large.",
    415: "The body's encoding is not supported.",
    422: "The input is refused.",
    429: "The caller is past a limit on requests, jobs or stored bytes.",
    503: "Redis is away or full. Try again after `Retry-After` seconds.",
}
_TEXT = {"type": "string", "description": "The text of a file. The job's `request` holds what it was read as."}
_PARTIAL = {"type": "boolean", "description": "True in the result so far of a running or canceled job; else absent."}
_BINARY = {"type": "string", "format": "binary"}


def reference(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


def problem_answer(status: int) -> dict[str, Any]:
    return {"description": _MEANINGS[status], "content": {MEDIA_TYPE: {"schema": reference("Problem")}}}


def problems(*statuses: int, body: bool = False) -> dict[int | str, dict[str, Any]]:
    """The errors of every route under /v1, and those given."""
    every = (401, 422, 429, 503, *statuses, *((403, 408, 413, 415) if body else ()))
    return {status: problem_answer(status) for status in sorted(every)}


def media(*media_types: str) -> dict[str, Any]:
    return {"content": {name.partition(";")[0]: {"schema": _BINARY} for name in media_types}}


def _json_body(schema: dict[str, Any], **examples: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema, **examples}}}}


def file_body(sample: str | None = None) -> dict[str, Any]:
    form = {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
    content = {
        **({"text/plain": {"schema": {"type": "string"}, "example": sample}} if sample else {}),
        "application/octet-stream": {"schema": _BINARY},
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}


_KIND_SCHEMAS = {kind: reference(schema.__name__) for kind, schema in KINDS.items()}
JOB_BODY = _json_body(
    {
        "oneOf": list(_KIND_SCHEMAS.values()),
        "required": ["kind"],
        "discriminator": {"propertyName": "kind", "mapping": {kind: it["$ref"] for kind, it in _KIND_SCHEMAS.items()}},
    },
    examples={it["name"]: {"summary": it["title"], "value": example(it["name"])} for it in catalogue()},
)
MODEL_BODY = _json_body(reference("Model"), example=example("sir")["model"])
TOKEN = {
    "parameters": [
        {
            "name": "token",
            "in": "query",
            "description": "In place of a key: the read-only token from one of the job's links.",
            "schema": {"type": "string"},
        }
    ]
}


def _describe_defaults(component: dict[str, Any]) -> None:
    """Generators of typed clients take a member with a `default` to be always there, and so demand it in requests."""
    for name, member in component.get("properties", {}).items():
        default = member.pop("default", None)
        if name == "kind" and default is not None and "const" in member:
            component["required"] = ["kind", *component.get("required", ())]
        elif default not in (None, [], {}):
            member["x-default"] = default
            member["description"] = f"{member.get('description', '')} Default: `{to_json(default).decode()}`.".lstrip()


def _unrolled(node: Any, name: str) -> Any:
    """A list that holds lists of its own type is an error in generated TypeScript, so the inner ones go untyped."""
    if node == reference(name):
        return {"type": "array", "items": {}}
    if isinstance(node, dict):
        return {keyword: _unrolled(member, name) for keyword, member in node.items()}
    return [_unrolled(item, name) for item in node] if isinstance(node, list) else node


def _admit_texts(request: dict[str, Any]) -> None:
    for name in request["properties"].keys() & TEXT_MEMBERS:
        member = request["properties"][name]
        notes = {keyword: member.pop(keyword) for keyword in ("title", "description") if keyword in member}
        request["properties"][name] = notes | {"anyOf": [*member.get("anyOf", [member]), _TEXT]}


def schema_of(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    for operations in schema["paths"].values():
        for operation in operations.values():
            if "security" in operation:
                operation["security"] = [{"key": []}, {}]
    components = schema["components"]["schemas"]
    for name, component in components.items():
        _describe_defaults(component)
        if component.get("type") == "array":
            components[name] = _unrolled(component, name)
    for kind in KINDS.values():
        _admit_texts(components[kind.__name__])
        components[kind.result_schema.__name__]["properties"]["partial"] = _PARTIAL
    return schema
