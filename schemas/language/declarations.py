"""The names that a model declares, with each array written out as its elements."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, Path, at, quote, suggest
from jumpchain.schemas.language.arrays import Key, in_key, read_key, spread, trailing_loops
from jumpchain.schemas.language.expression import Name
from jumpchain.schemas.language.indices import Labels, element_name
from jumpchain.schemas.language.model import Model, Species, Variable
from jumpchain.schemas.language.parser import check_name
from jumpchain.schemas.language.templates import Scope, Turn, during
from jumpchain.schemas.language.vocabulary import Vocabulary

SECTIONS = ("species", "variables", "parameters", "observables", "tables")
_NO_LOOP: dict[str, Any] = {}


class Written(NamedTuple):
    """One field of one name, not yet parsed."""

    value: Any
    path: Path
    scope: Scope = _NO_LOOP
    turn: Turn = _NO_LOOP
    turns: int = 1
    """How many elements share this text."""


class _Run(NamedTuple):
    """The elements that one field of one key gives values to."""

    field: str
    key: Key
    path: Path
    elements: dict[Labels, Written]


def _fields(entry: object, path: Path) -> dict[str, Written]:
    """A plain value goes by the field name "initial"."""
    if not isinstance(entry, Species | Variable):
        return {"initial": Written(entry, path)}
    written = entry.model_fields_set | (set() if "[" in str(path[1]) else {"initial"})
    given = [it for it in ("initial", "constant", "drift", "noise") if it in written]
    return {it: Written(getattr(entry, it), path if isinstance(entry, Species) else (*path, it)) for it in given}


class Declarations:
    """Fills in the vocabulary's names. `found[section][field][name]` is what was written for each."""

    def __init__(self, model: Model, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._taken: dict[str, str] = {}
        self._count = 0
        self.found = {section: self._section(section, getattr(model, section)) for section in SECTIONS}
        vocabulary.sections |= {name: it for it in SECTIONS[:-1] for name in self.found[it]["initial"]}
        vocabulary.tables |= {name: it.value.curve(name) for name, it in self.found["tables"]["initial"].items()}
        if "pi" not in self._taken:
            vocabulary.sections["pi"] = "parameters"

    def _section(self, section: str, entries: Mapping[str, Any]) -> dict[str, dict[str, Written]]:
        runs: dict[str, list[_Run]] = {}
        for key, entry in entries.items():
            if "[" in key or isinstance(getattr(entry, "initial", entry), list):
                for run in self._runs(section, key, entry):
                    runs.setdefault(run.key.array, []).append(run)
        found: dict[str, dict[str, Written]] = {it: {} for it in ("initial", "constant", "drift", "noise")}
        for key, entry in entries.items():
            if "[" not in key:
                self._take(key, section, key)
                if getattr(entry, "for", None):
                    raise InputError(f"A loop needs a subscript in the name, as in '{key}[a]'.", section, key, "for")
                for field, written in _fields(entry, (section, key)).items():
                    found[field][key] = written
            elif (array := key.partition("[")[0].strip()) in runs:
                self._take(array, section, key)
                self._merge(array, runs.pop(array), found)
        return found

    def _take(self, name: str, section: str, key: str) -> None:
        check_name(name, section, key)
        if name in self._taken:
            raise InputError(f"{quote(name)} is already among the {self._taken[name]}.", section, key)
        self._taken[name] = section

    def _runs(self, section: str, text: str, entry: object) -> list[_Run]:
        fields, vocabulary, runs = _fields(entry, (section, text)), self._vocabulary, []
        own = {}
        for field, written in {"for": Written(getattr(entry, "for", None), (section, text, "for")), **fields}.items():
            with at(*written.path):
                is_whole = field == "for" and written.value
                own[field] = (
                    vocabulary.loops(written.value) if is_whole else trailing_loops(written.value, vocabulary, {})
                )
        common = next(filter(None, own.values()), None)
        if not fields:
            raise InputError("Give 'initial', 'drift' or 'noise'.", section, text)
        for field, written in fields.items():
            with in_key(section, text):
                key = read_key(text, vocabulary, {}, own[field] or common)
                if not key.parts and "[" in text:
                    check_name(text)
                turns = key.loops.turns({})
                self._count += len(turns) * (field == "initial")
                limits.NAMES.check(self._count)
                runs.append(_Run(field, key, (section, text), {}))
                labels = [self._labels(key, turn) for turn in turns]
            with at(*written.path, *["initial"] * isinstance(entry, Species)):
                is_list = isinstance(written.value, list) and field != "constant"
                values = spread(written.value, key, len(turns), vocabulary) if is_list else None
            sharing = 1 if values else len(turns)
            for place, (element, turn) in enumerate(zip(labels, turns, strict=True)):
                value, inside = values[place] if values else (written.value, ())
                if element in runs[-1].elements:
                    raise InputError(f"{element_name(key.array, element)} is given twice{during(turn)}.", section, text)
                runs[-1].elements[element] = Written(value, written.path + inside, key.loops.scope, turn, sharing)
        return runs

    def _labels(self, key: Key, turn: Turn) -> Labels:
        labels = key.labels(turn)
        if None in labels or any(not isinstance(it, str) and it % 1 for it in labels):
            raise InputError(f"A subscript of {quote(key.array)} is no label{during(turn)}.")
        return labels

    def _merge(self, array: str, runs: list[_Run], found: dict[str, dict[str, Written]]) -> None:
        """Keys of fewer elements override those of more, whatever their order, which JSON does not promise."""
        elements: dict[Labels, Name] = {}
        runs = sorted(runs, key=lambda run: (run.key.has_labels, -len(run.elements)))
        for run in runs:
            if len(run.key.parts) != len(runs[0].key.parts):
                detail = f"{quote(array)} has {len(runs[0].key.parts)} subscripts elsewhere, not {len(run.key.parts)}."
                raise InputError(detail, *run.path)
            into, picks = found[run.field], run.key.has_labels and not runs[0].key.has_labels
            for labels, written in run.elements.items():
                if labels not in elements:
                    name = element_name(array, labels)
                    if picks:
                        hint = suggest(name, [it.name for it in elements.values()])
                        raise InputError(f"{quote(array)} has no element {name}.{hint}", *run.path)
                    elements[labels] = Name(name)
                into[elements[labels].name] = written
            if run.key.has_labels:
                self._vocabulary.labels |= {it for row in run.elements for it in row if isinstance(it, str)}
        for element in elements.values():
            if element.name not in found["initial"]:
                raise InputError(f"{element.name} has no initial value. Give it one.", *runs[0].path)
        if not elements:
            raise InputError(f"The loop leaves {quote(array)} without any element.", *runs[0].path)
        self._vocabulary.arrays[array] = elements
