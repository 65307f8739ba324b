"""A job's `set`: values that replace those of its model or chain before anything else reads them."""

from collections.abc import Container, Mapping
from typing import Any

from pydantic import BaseModel

from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.indices import canonical
from jumpchain.schemas.language.loops import loops_start

Document = dict[str, Any]

_SECTIONS = ("parameters", "species", "variables")


def with_overrides(job: Document) -> Document:
    """A copy of a job with its `set` written into its model or chain, or handed to the job inside it.

    Doing so twice changes nothing more. What has the wrong form is left for validation to refuse.
    """
    values = job.get("set")
    if not (values and isinstance(values, dict)):
        return job
    member = next((it for it in ("job", "model", "chain") if it in job), None)
    if member is None:
        raise InputError("This job has no model or chain whose values could be set.", "set")
    target = job[member].model_dump() if isinstance(job[member], BaseModel) else job[member]
    if not isinstance(target, dict):
        return job
    if member != "job":
        return job | {member: target | _overridden(target, values)}
    own = target.get("set") or {}
    if not isinstance(own, dict):
        return job
    return job | {"job": target | {"set": {name: it for name, it in own.items() if name not in values} | values}}


def _stem(key: str) -> str:
    """`S` for `S`, for the array `S[age]` and for its element `S[child]`."""
    return key.partition("[")[0].strip()


def _overridden(model: Document, values: Mapping[str, Any]) -> dict[str, Document]:
    sections = {it: dict(model[it]) for it in _SECTIONS if isinstance(model.get(it), dict)}
    keys: dict[str, tuple[str, list[str]]] = {}
    for title, section in sections.items():
        for key in section:
            keys.setdefault(_stem(key), (title, []))[1].append(key)
    indices = model["indices"] if isinstance(model.get("indices"), dict) else {}
    # Whole arrays go first, so that they do not undo the setting of an element.
    for name, value in sorted(values.items(), key=lambda item: not _is_whole(item[0], indices)):
        if _stem(name) not in keys or ("[" in name and "[" not in keys[_stem(name)][1][0]):
            raise InputError(_why_unknown(name, model, list(keys)), "set", name)
        title, own = keys[_stem(name)]
        if "[" not in name or (_is_whole(name, indices) and canonical(name) == canonical(own[0])):
            _set_all(sections[title], own, value, indices)
        else:
            key = next((it for it in own if canonical(it) == canonical(name)), name)
            _set(sections[title], key, sections[title].get(key, {} if title == "variables" else None), value)
    return sections


def _is_whole(key: str, indices: Container[str]) -> bool:
    subscripts = key.partition("[")[2].partition("]")[0]
    return not subscripts or all(it.strip() in indices for it in subscripts.split(","))


def _set_all(section: Document, keys: list[str], value: object, indices: Container[str]) -> None:
    """The keys that loop get the value. Those that override elements lose theirs, but keep a drift or the like."""
    keys = [it for it in keys if it in section]
    looping = [it for it in keys if _is_whole(it, indices) or loops_start(it) < len(it) or _loops_in(section[it])]
    for key in keys:
        entry = section[key]
        if key in looping or not looping or (isinstance(entry, dict) and "constant" in entry):
            _set(section, key, entry, value)
        elif isinstance(entry, dict) and not entry.keys().isdisjoint(("drift", "noise")):
            section[key] = {field: it for field, it in entry.items() if field != "initial"}
        else:
            del section[key]


def _loops_in(entry: object) -> str:
    """Those that stand in an entry's `for`, or close one of its formulas."""
    if isinstance(entry, dict):
        return str(entry.get("for") or next(filter(None, map(_loops_in, entry.values())), ""))
    return entry[loops_start(entry) :] if isinstance(entry, str) else ""


def _set(section: Document, key: str, entry: object, value: object) -> None:
    """Loops that closed the old value move out of its way."""
    is_object = isinstance(entry, dict) and entry.keys() <= {"initial", "constant", "drift", "noise", "for"}
    loops = "" if _loops_in(value) else _loops_in(entry.get("initial") if isinstance(entry, dict) else entry)
    if isinstance(entry, dict) and is_object:
        value = entry | {"initial": value}
    if loops and isinstance(value, dict) and not value.keys().isdisjoint(("drift", "noise")):
        value, loops = {"for": loops} | value, ""
    if loops:
        del section[key]
    section[f"{key} {loops}" if loops else key] = value


def _why_unknown(name: str, model: Document, known: list[str]) -> str:
    observables = model.get("observables")
    if isinstance(observables, dict) and _stem(name) in map(_stem, observables):
        return f"{quote(name)} is an observable and cannot be set. Set its inputs."
    what = "parameter, species or variable" if "species" in model else "parameter"
    return f"{quote(name)} is no {what}.{suggest(name, known)}"
