"""From a file and the flags of `jumpchain run` to the body of a job."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from jumpchain.cli import kinds
from jumpchain.cli.counts import count
from jumpchain.cli.flags import Body, Flags, add_field_flags, flag, is_json_object, json_or_text, set_field
from jumpchain.formats.models import import_model
from jumpchain.formats.text import gunzipped
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.requests import KINDS

_OF_A_MODEL = [kind for kind, schema in KINDS.items() if "model" in schema.model_fields]
_OF_A_JOB = [kind for kind, schema in KINDS.items() if "job" in schema.model_fields]
_SAMPLING_FIELDS = {"trajectories", "seed", "method", "backend", "keep", "quantiles"}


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
    models.add_argument("--scale", type=float, metavar="X", help="molecules for each unit of amount")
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
    body, warnings = _recognise(gunzipped(data), flags)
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


def _recognise(data: bytes, flags: Flags) -> tuple[Body, list[str]]:
    for module in kinds.modules().values():
        if hasattr(module, "recognise") and (found := module.recognise(data, flags)):
            body, warnings = found
            return body, warnings
    if not is_json_object(data):
        model = import_model(data, scale=flags.pop("scale", None))
        return {"kind": "ensemble", "model": model.model.model_dump()}, model.warnings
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
    if "model" in job:
        for assignment in flags.pop("set", ()):
            _assign(job["model"], assignment)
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


def _assign(model: object, assignment: str) -> None:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals and text):
        raise InputError(f"--set takes NAME=VALUE, not {quote(assignment)}.")
    found = [model.get(it) for it in ("parameters", "species", "variables")] if isinstance(model, dict) else []
    sections = [section for section in found if isinstance(section, dict)]
    section = next((section for section in sections if name in section), None)
    if section is None:
        hint = suggest(name, (known for section in sections for known in section))
        raise InputError(f"--set: {quote(name)} is no parameter, species or variable.{hint}")
    value = json_or_text(text)
    if isinstance(section[name], dict) and "initial" in section[name]:
        section[name]["initial"] = value
    else:
        section[name] = value
