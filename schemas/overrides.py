"""A job's `set`: values that replace those of its model or chain before anything else reads them."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from jumpchain.schemas.errors import InputError, quote, suggest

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
    keys: dict[str, tuple[Document, list[str]]] = {}
    for section in sections.values():
        for key in section:
            keys.setdefault(_stem(key), (section, []))[1].append(key)
    for name, value in values.items():
        if _stem(name) not in keys or ("[" in name and "[" not in keys[_stem(name)][1][0]):
            raise InputError(_why_unknown(name, model, list(keys)), "set", name)
        _assign(*keys[_stem(name)], name, value)
    return sections


def _assign(section: Document, keys: list[str], name: str, value: object) -> None:
    """An array's first key declares it, and each later one overrides an element."""
    spelt = next((key for key in keys if key.replace(" ", "") == name.replace(" ", "")), None)
    entry = section.get(spelt or keys[0])
    entry = entry | {"initial": value} if isinstance(entry, dict) and "initial" in entry else value
    if "[" not in name or spelt == keys[0]:
        section[keys[0]] = entry
        while len(keys) > 1:
            section.pop(keys.pop(), None)
        return
    if spelt:
        keys.remove(spelt)
        section.pop(spelt, None)
    keys.append(name)
    section[name] = entry


def _why_unknown(name: str, model: Document, known: list[str]) -> str:
    observables = model.get("observables")
    if isinstance(observables, dict) and _stem(name) in map(_stem, observables):
        return f"{quote(name)} is an observable and cannot be set. Set its inputs."
    what = "parameter, species or variable" if "species" in model else "parameter"
    return f"{quote(name)} is no {what}.{suggest(name, known)}"
