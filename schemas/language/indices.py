"""Indices and their labels, the names of an array's elements, and the limit on how far a model may expand."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.language.parser import check_name

Label = int | str
Labels = tuple[Label, ...]

EXPANDED_TERMS = limits.Limit("EXPANDED_TERMS", 5_000_000, "terms once the loops and sums are written out")
TERMS_IN_A_TURN = 5
"""What one turn of a loop costs, in terms, even if its `if` rejects it."""

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_LABEL = re.compile(r"""(?! )[^\[\](),:;#"'\x00-\x1f\x7f-\x9f\u2028\u2029]{1,100}(?<! )""")
_SUBSCRIPTS = re.compile(r"\[[^\[\]]*\]")


@dataclass(frozen=True)
class Index:
    name: str
    rows: Sequence[Labels]
    """One label in each, or a pair."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @cached_property
    def is_text(self) -> tuple[bool, ...]:
        """For each column, whether it has a label that is no number."""
        return tuple(any(isinstance(label, str) for label in column) for column in zip(*self.rows, strict=True))

    @cached_property
    def positions(self) -> dict[object, int]:
        return {row[0]: position for position, row in enumerate(self.rows)}

    def grouped(self, column: int) -> dict[object, list[Labels]]:
        groups: dict[object, list[Labels]] = {}
        for row in self.rows:
            groups.setdefault(row[column], []).append(row)
        return groups


class Budget:
    def __init__(self) -> None:
        self._spent, self._most = 0.0, EXPANDED_TERMS.value

    def expect(self, terms: float) -> None:
        if self._spent + terms > self._most:
            advice = "To loop over few of many pairs, list those pairs as an index."
            EXPANDED_TERMS.check(min(self._spent + terms, 1e18), advice=advice)

    def spend(self, terms: float) -> None:
        self.expect(terms)
        self._spent += terms


def label_of(written: Label) -> Label:
    """`"7"` and `7` are one label, and quotes around one are dropped."""
    if isinstance(written, int):
        return written
    text = written[1:-1] if len(written) > 1 and written[0] == written[-1] in "'\"" else written
    return int(text) if _WHOLE.fullmatch(text) else text


def checked_label(written: Label, *path: str | int) -> Label:
    if isinstance(label := label_of(written), str) and not _LABEL.fullmatch(label):
        rule = "It may have up to 100 characters, but no brackets, quotes or any of , : ; # and no space at its ends."
        raise InputError(f"{quote(written)} cannot be a label. {rule}", *path)
    return label


def element_name(array: str, labels: Iterable[object]) -> str:
    return f"{array}[{','.join([str(int(it) if isinstance(it, float) and it.is_integer() else it) for it in labels])}]"


def canonical(name: str) -> str:
    """`C[child,old]` for `C[child, old]`. Any other text stays as it is."""
    array, bracket, rest = name.partition("[")
    if not (bracket and rest.endswith("]")):
        return name
    return element_name(array.strip(), [label_of(it.strip()) for it in rest[:-1].split(",")])


def masked(text: str) -> str:
    """The text with its subscripts blanked out, so that what they hold is not taken for punctuation."""
    return _SUBSCRIPTS.sub(lambda found: f"[{'_' * (len(found[0]) - 2)}]", text) if "[" in text else text


def read_indices(written: Mapping[str, int | Sequence[Label | Sequence[Label]]], budget: Budget) -> dict[str, Index]:
    indices = {}
    for name, given in written.items():
        with at("indices", name):
            check_name(name)
            budget.spend(TERMS_IN_A_TURN * (given if isinstance(given, int) else len(given)))
            indices[name] = Index(name, [(it + 1,) for it in range(given)] if isinstance(given, int) else _rows(given))
            for label, *_ in indices[name].rows if not isinstance(given, int) else ():
                if label in written:
                    raise InputError(f"{quote(label)} is the name of an index, so it cannot be a label too.")
    return indices


def _rows(given: Sequence[Label | Sequence[Label]]) -> list[Labels]:
    rows: dict[Labels, None] = {}
    for place, entry in enumerate(given):
        row = tuple([checked_label(it, place) for it in ([entry] if isinstance(entry, int | str) else entry)])
        if len(row) != len(first := next(iter(rows), row)):
            raise InputError(f"This entry has {len(row)} labels, but the first has {len(first)}.", place)
        if row in rows:
            raise InputError(f"{quote(entry)} is listed twice.", place)
        rows[row] = None
    return list(rows)
