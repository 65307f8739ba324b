"""From a file and the flags of `jumpchain run` to the body of a job."""

import re
import sys
from argparse import ArgumentParser
from pathlib import Path

from jumpchain.cli import kinds
from jumpchain.cli.counts import count
from jumpchain.cli.flags import Body, Flags, add_field_flags, flag, is_json_object, json_or_text, set_field
from jumpchain.formats import text
from jumpchain.formats.models import Scale, import_model
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.requests import KINDS

_OF_A_MODEL = [kind for kind, schema in KINDS.items() if "model" in schema.model_fields]
_OF_A_JOB = [kind for kind, schema in KINDS.items() if "job" in schema.model_fields]
_NAMING_AN_ENGINE = ("kind", "job_kind", "method")
_SAMPLING_FIELDS = {"trajectories", "seed", "method", "backend", "keep", "quantiles"}
_LAXITY = re.compile(rb"//|/\*|#|```|,\s*[\]}]")


def scale(given: str) -> Scale:
    return "auto" if given == "auto" else float(given)


def add_job_flags(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a job, a model or a matrix; - reads standard input")
    parser.add_argument("--t-end", type=float, metavar="T", help="the last time")
    parser.add_argument("--points", type=count, metavar="N", help="the size of the time grid")
    parser.add_argument("--trajectories", type=count, metavar="N", help="also a chain's paths, or Monte Carlo samples")
    parser.add_argument("--seed", type=count, metavar="S")
    parser.add_argument("--method", metavar="M", help="auto, direct, sorting_direct, rssa, rssa_cr or tau_leap")
    parser.add_argument("--set", action="append", metavar="NAME=VALUE", help="a parameter or initial value; repeatable")
    models = parser.add_argument_group("model files")
    models.add_argument("--kind", choices=_OF_A_MODEL + _OF_A_JOB, help="default: ensemble")
    models.add_argument("--job-kind", choices=_OF_A_MODEL, help=f"of the job inside a {' or '.join(_OF_A_JOB)}")
    models.add_argument("--scale", type=scale, metavar="X", help="molecules for each unit of amount, or auto")
    for module in kinds.modules().values():
        if hasattr(module, "add_flags"):
            module.add_flags(parser)
    add_field_flags(parser)


def read_job(flags: Flags) -> tuple[Body, list[str]]:
    """The body, and the warnings of any import."""
    try:
        data = sys.stdin.buffer.read() if flags["file"] == "-" else Path(flags["file"]).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {quote(flags['file'])}: {error.strerror}.") from None
    body, warnings = _recognise(_strict(text.gunzipped(data)), flags)
    del flags["file"]
    if "scale" in flags:
        raise InputError("--scale applies only to a model that is imported from another format.")
    if flags.get("kind") in _OF_A_JOB and (outer := flags.pop("kind")) != body.get("kind"):
        body = {"kind": outer, "job": body}
    jobs = [body, body.get("job")] if body.get("kind") in _OF_A_JOB else [body]
    # Otherwise the file is at fault, and validation says how.
    if all(isinstance(job, dict) and job.get("kind") in list(KINDS) for job in jobs):
        _apply_flags(body, body["job"] if len(jobs) > 1 else body, flags)
    return body, warnings


def _strict(data: bytes) -> bytes:
    """JSON without the comments, trailing commas or Markdown fence that it may have. Other files stay as they are."""
    try:
        content = text.read_text(data) if _LAXITY.search(data) else ""
    except InputError:  # an archive or a workbook
        return data
    return to_json(text.read_json_text(content)) if text.is_json_object(content) else data


def _recognise(data: bytes, flags: Flags) -> tuple[Body, list[str]]:
    for module in kinds.modules().values():
        if hasattr(module, "recognise") and (found := module.recognise(data, flags)):
            body, warnings = found
            return body, warnings
    if not is_json_object(data):
        model = import_model(data, scale=flags.pop("scale", None))
        idle = model.count_warnings if "ode" in (flags.get(it) for it in _NAMING_AN_ENGINE) else []
        return {"kind": "ensemble", "model": model.model.model_dump()}, [it for it in model.warnings if it not in idle]
    document = read_json(data)
    if "kind" not in document and document.keys() & {"species", "reactions"}:
        return {"kind": "ensemble", "model": document}, []
    if "kind" not in document and "format" in document:  # What an import route answered.
        for member, kind in (("model", "ensemble"), ("chain", "markov_chain")):
            if member in document:
                return {"kind": kind, member: document[member]}, []
    return document, []


def _apply_flags(body: Body, job: Body, flags: Flags) -> None:
    """`job` is the one inside a sweep or the like, or else the body itself. It takes the flags that the body lacks."""
    for name in ("kind", "job_kind"):
        if name in flags and job["kind"] in _OF_A_MODEL:
            _change_kind(job, flags.pop(name))
    if "set" in flags:
        flags["set"] = (own if isinstance(own := body.get("set"), dict) else {}) | dict(map(_assignment, flags["set"]))
    for part in [body] if job is body else [body, job]:
        if hasattr(module := kinds.modules().get(part["kind"]), "apply_flags"):
            module.apply_flags(part, flags)  # type: ignore[union-attr]
        _set_fields(part, flags)
    for name in sorted(flags):
        raise InputError(f"{flag(name)} does not apply to a job of the kind {quote(job['kind'])}.")


def _change_kind(job: Body, kind: str) -> None:
    for name in _SAMPLING_FIELDS - KINDS[kind].model_fields.keys():
        job.pop(name, None)
    job["kind"] = kind


def _set_fields(job: Body, flags: Flags) -> None:
    """A flag also removes what it contradicts in the file."""
    given = {name: flags.pop(name) for name in list(flags) if name in KINDS[job["kind"]].model_fields.keys() - {"kind"}}
    if given.keys() & {"t_end", "points"} and isinstance(times := job.pop("times", None), list) and times:
        job["t_end"] = times[-1]
    if "times" in given:
        job.pop("t_end", None)
        job.pop("points", None)
    if "method" in given and given["method"] != "tau_leap":
        job.pop("dt", None)
        job.pop("epsilon", None)
    for name, value in given.items():
        set_field(job, name, value)


def _assignment(given: str) -> tuple[str, object]:
    name, equals, value = (part.strip() for part in given.partition("="))
    if not (name and equals and value):
        raise InputError(f"--set takes NAME=VALUE, not {quote(given)}.")
    return name, json_or_text(value)
