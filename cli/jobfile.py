"""From a file and the flags of `jumpchain run` to the body of a job."""

import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from jumpchain.formats.matrices import import_chain, looks_like_chain
from jumpchain.formats.models import import_model
from jumpchain.formats.text import gunzipped
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.kinds.common import DEFAULT_POINTS
from jumpchain.schemas.limits import POINTS
from jumpchain.schemas.requests import KINDS

Body = dict[str, Any]

_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"
_MODEL_FLAGS = {"t_end", "points", "set", "kind"}
_FLAGS = {
    "ensemble": _MODEL_FLAGS | {"trajectories", "seed", "method"},
    "ode": _MODEL_FLAGS,
    "master_equation": _MODEL_FLAGS,
    "markov_chain": {"t_end", "points", "steps", "trajectories", "seed", "orientation", "time", "normalize"},
    "monte_carlo": {"trajectories", "seed"},
}
_TRAJECTORIES_AS = {"markov_chain": "paths", "monte_carlo": "samples"}


def read_job(options: Namespace) -> tuple[Body, list[str]]:
    """The body, and the warnings of any import."""
    try:
        data = sys.stdin.buffer.read() if options.file == "-" else Path(options.file).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {quote(options.file)}: {error.strerror}.") from None
    body, warnings = _recognise(gunzipped(data), options)
    job = body.get("job") if body.get("kind") == "sweep" else body
    if isinstance(job, dict) and isinstance(job.get("kind"), str) and job["kind"] in _FLAGS:
        _apply_flags(job, options)
    return body, warnings


def _recognise(data: bytes, options: Namespace) -> tuple[Body, list[str]]:
    is_object = data[:4096].translate(None, _MARKS_AND_SPACE).startswith((b'{"', b"{}", b"{'"))
    if not is_object and not looks_like_chain(data):
        model = import_model(data, scale=options.scale)
        return {"kind": "ensemble", "model": model.model.model_dump()}, model.warnings
    if options.scale is not None:
        raise InputError("--scale applies only to a model that is imported from another format.")
    document = read_json(data) if is_object else {}
    if not is_object or ("kind" not in document and document.keys() & {"matrix", "transitions", "sequences"}):
        chain = import_chain(data, options.orientation, time=options.time, normalize=options.normalize)
        options.orientation, options.time, options.normalize = None, None, False  # The importer has acted on them.
        return {"kind": "markov_chain", "chain": chain.chain}, chain.warnings
    if "kind" not in document and document.keys() & {"species", "reactions"}:
        return {"kind": "ensemble", "model": document}, []
    if "kind" not in document and "format" in document:  # What an import route answered.
        for member, kind in (("model", "ensemble"), ("chain", "markov_chain")):
            if member in document:
                return {"kind": kind, member: document[member]}, []
    return document, []


def _apply_flags(job: Body, options: Namespace) -> None:
    flags = {name: getattr(options, name) for name in sorted(set().union(*_FLAGS.values()))}
    given = {name: value for name, value in flags.items() if value is not None and value is not False and value != []}
    if "kind" in given and "kind" in _FLAGS[job["kind"]]:
        dropped = KINDS[job["kind"]].model_fields.keys() - KINDS[given["kind"]].model_fields.keys()
        for name in dropped & {"trajectories", "seed", "method", "backend", "keep", "quantiles"}:
            job.pop(name, None)
        job["kind"] = given.pop("kind")
    kind = job["kind"]
    for name in sorted(given.keys() - _FLAGS[kind]):
        raise InputError(f"--{name.replace('_', '-')} does not apply to a job of the kind {quote(kind)}.")
    if "trajectories" in given:
        job[_TRAJECTORIES_AS.get(kind, "trajectories")] = given.pop("trajectories")
    for assignment in given.pop("set", ()):
        _assign(job.get("model"), assignment)
    if kind == "markov_chain":
        _apply_chain_flags(job, given)
        return
    if given.keys() & {"t_end", "points"} and isinstance(times := job.pop("times", None), list) and times:
        job["t_end"] = times[-1]
    if "method" in given and given["method"] != "tau_leap":
        job.pop("dt", None)
        job.pop("epsilon", None)
    job |= given
    if "model" in job and job.get("t_end") is None and job.get("times") is None:
        raise InputError("The file does not say how long to run. Give --t-end.")


def _apply_chain_flags(job: Body, given: Body) -> None:
    chain = job.get("chain")
    if not isinstance(chain, dict):
        return
    chain |= {name: given.pop(name) for name in ("orientation", "time", "normalize") if name in given}
    t_end, points = given.pop("t_end", None), given.pop("points", None)
    if t_end is not None and not (math.isfinite(t_end) and t_end >= 0):
        raise InputError(f"--t-end cannot be {t_end:g}.")
    if chain.get("time") == "continuous" and t_end is not None:
        POINTS.check(count := points or DEFAULT_POINTS)
        job["times"] = [t_end * at / (count - 1) for at in range(count - 1)] + [t_end]
    elif points is not None:
        raise InputError("For a chain, --points goes with --t-end in continuous time.")
    elif t_end is not None and given.setdefault("steps", t_end) != t_end:
        raise InputError("Give --steps or --t-end, not both.")
    job |= given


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
    try:
        value: object = read_json(text.encode(errors="replace"))
    except InputError:
        value = text
    if isinstance(section[name], dict) and "initial" in section[name]:
        section[name]["initial"] = value
    else:
        section[name] = value
