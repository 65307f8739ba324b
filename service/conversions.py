"""The costly steps of the routes, from bytes to bytes, so that each can run in a thread or in a child process."""

import hashlib
from dataclasses import asdict
from typing import Any, Literal

import orjson

from jumpchain import plots
from jumpchain.formats import matrices, models, petab
from jumpchain.formats.requests import read_request, validation
from jumpchain.schemas import paths
from jumpchain.schemas.base import validated
from jumpchain.schemas.chain.arrays import COMPACT
from jumpchain.schemas.documents import collector_paused, read_json
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.tables import result_csv
from jumpchain.schemas.trajectories import Selection
from jumpchain.worker.records import pack, unpack

_SHORTEST_LARGE_CHAIN = 200_000


def _holds_large_chain(request: Request, size: int) -> bool:
    return size > _SHORTEST_LARGE_CHAIN and hasattr(getattr(request, "job", request), "chain")


@collector_paused()
def accept(body: bytes, fingerprint: bool) -> list[bytes]:
    """The completed request, its compact form if it has one, and the other members of its Submission."""
    document = read_json(body)
    digest = ""
    if fingerprint and isinstance(document, dict):
        # Only the top level is sorted: deeper down, the order of species or of a grid's names changes the result.
        digest = hashlib.sha256(orjson.dumps(sorted(document.items()))).hexdigest()
    request = read_request(document)
    del document  # A large chain's lists would otherwise be in memory twice during the dump.
    shape = request.path_shape
    cases = len(request.case_values) if isinstance(request, SweepRequest) else None
    summary = {"plots": plots.plot_names(request), "shape": shape and asdict(shape), "cases": cases}
    facts: dict[str, Any] = {
        "kind": request.kind,
        "retention_seconds": request.retention_seconds,
        "labels": request.labels or {},
    }
    settled = to_json(request.model_dump())
    compact = to_json(request.model_dump(context=COMPACT)) if _holds_large_chain(request, len(settled)) else b""
    facts |= {"summary": summary, "fingerprint": digest}
    return [settled, b"" if compact == settled else compact, to_json(facts)]


@collector_paused()
def explain(body: bytes) -> list[bytes]:
    return [to_json(validation(read_request(read_json(body))))]


@collector_paused()
def tabulate(result: bytes) -> list[bytes]:
    return [result_csv(orjson.loads(result))]


def outline_case(case: bytes) -> list[bytes]:
    members = orjson.loads(case)
    result = members["result"] or {}
    return [to_json({"paths": result.get("trajectories"), "stream": result.get("stream"), "error": members["error"]})]


def cut_paths(*records: bytes, first: int, count: int, case: int | None) -> list[bytes]:
    """One record of the trajectories selected from stored blocks."""
    return [pack(paths.gather(map(unpack, records), Selection(first, count, case)))]


def encode_paths(record: bytes, format: str, total: int | None, empty: bool = False) -> list[bytes]:
    """A page if `total` is given, and otherwise one trajectory. An `empty` page keeps only the times and names."""
    block = unpack(record)
    if empty:
        block = type(block)(**vars(block) | {"values": block.values[:0], "details": []})
    if format != "json":
        return [paths.paths_csv(block) if format == "csv" else paths.paths_npz(block)]
    return [paths.trajectory_json(block) if total is None else paths.page_json(block, total)]


def select_for_plot(request: bytes, name: str, options: dict[str, Any]) -> list[bytes]:
    return [to_json(plots.paths_needed(parse_request(orjson.loads(request)), name, plots.PlotOptions(**options)))]


def draw(
    request: bytes, result: bytes, record: bytes, name: str, format: Literal["svg", "png"], options: dict[str, Any]
) -> list[bytes]:
    shown = unpack(record) if record else None
    return [plots.draw(plots.Drawing(name, format, plots.PlotOptions(**options), request, result, shown))]


@collector_paused()
def import_model(file: bytes, format: str | None, scale: models.Scale | None) -> list[bytes]:
    return [to_json(models.import_model(file, format, scale).model_dump())]


@collector_paused()
def export_model(body: bytes, format: models.ExportFormat) -> list[bytes]:
    return [models.export_model(validated(Model.model_validate, read_json(body)), format)]


@collector_paused()
def import_fit(file: bytes) -> list[bytes]:
    return [to_json(petab.import_archive(file).model_dump())]


def import_chain(file: bytes, **options: Any) -> list[bytes]:
    return [to_json(matrices.import_chain(file, **options).model_dump())]
