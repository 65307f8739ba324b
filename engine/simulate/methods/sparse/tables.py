"""A network as flat tables.

The unit that is weighed and drawn is a *family*. Reactions of order two or less with constant rates and the same
reactants rise and fall together, so they may share one, and the member is then picked by Walker's alias method (1977).
Any other reaction is a *general* family of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.model.lowering import slots_read
from jumpchain.engine.simulate.methods.sparse.forms import Forms
from jumpchain.engine.simulate.program import Assignments
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.language.expression import Expression, Number
from jumpchain.schemas.language.network import Channel

WIDEST_ROW = 4
_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_MOST_CACHED_FAMILIES = 30_000
_LARGEST_PLAIN_CONSTANT = 1e250
_LARGEST_PLAIN_CHANGE = 2**31 - 1


class Extra(IntEnum):
    """Slots after the program's own."""

    ONE = 0
    """Stands in for a missing reactant."""
    CLOCK = 1
    """Only its upper end is used: the end of the window over which rates that read t are bounded."""
    SINK = 2
    """The first of those that take the unused changes of a row."""
    COUNT = SINK + WIDEST_ROW


class Family(IntEnum):
    """The 32-bit columns of a family, whose propensity is constant × first × (second − paired)."""

    CONSTANT = 0  # a double, in two columns
    FIRST = 2
    SECOND = 3
    PAIRED = 4
    ROW = 5
    MEMBERS = 6
    GENERAL = 7  # its place among the general families, or −1
    COLUMNS = 8


class General(IntEnum):
    """The columns of a general family. Its terms are triples of a slot, the count needed, and its order in the rate."""

    FORM = 0
    OPERANDS = 1
    TERMS = 2
    TERMS_END = 3
    TIMED = 4
    COLUMNS = 5


@dataclass(frozen=True)
class Layout:
    """All that the code depends on."""

    forms: tuple[Expression, ...]
    timed: bool
    bundled: bool
    """Whether any family has several members."""
    large: bool
    """Whether the tables outgrow the nearer caches. It affects only speed."""
    width: int
    """A reaction's row is its index, whether it needs care, and this many pairs of a slot and its change. It needs care
    if it assigns, changes what is watched, or does not fit."""
    assignments: tuple[Assignments, ...]

    @property
    def row_length(self) -> int:
        return 2 + 2 * self.width


def table(values: Any, dtype: DTypeLike = np.int32) -> NDArray[Any]:
    """Flat, and aligned so that no record straddles two cache lines."""
    flat = np.asarray(values, dtype).ravel()
    aligned = aligned_zeros(len(flat), dtype=dtype)
    aligned[:] = flat
    return aligned


def gathered(arrays: dict[str, Any]) -> dict[str, Any]:
    """Copies in one block, which NumPy puts on huge pages. Random reads then miss far fewer address translations."""
    plain = {name: it for name, it in arrays.items() if isinstance(it, np.ndarray)}
    block = aligned_zeros(sum(it.nbytes + _CACHE_LINE for it in plain.values()) + 2 * _HUGE_PAGE, dtype=np.uint8)
    start, copies = -block.ctypes.data % _HUGE_PAGE, dict(arrays)
    for name, array in plain.items():
        copies[name] = block[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
        copies[name][...] = array
        start += -(-array.nbytes // _CACHE_LINE) * _CACHE_LINE
    return copies


def _starts(lengths: Any) -> NDArray[np.int32]:
    return table(np.concatenate([[0], np.cumsum(lengths)]))


def _alias_table(weights: Sequence[float]) -> tuple[list[float], list[int]]:
    """Column i keeps itself with its threshold as the probability, and else gives its alias (Vose, 1991)."""
    total, count = math.fsum(weights), len(weights)
    shares, aliases = [weight / total * count if total else 1.0 for weight in weights], list(range(count))
    poor, rich = [i for i in aliases if shares[i] < 1], [i for i in aliases if shares[i] >= 1]
    while poor and rich:
        taker, giver = poor.pop(), rich[-1]
        aliases[taker] = giver
        shares[giver] = (shares[giver] + shares[taker]) - 1
        if shares[giver] < 1:
            poor.append(rich.pop())
    return shares, aliases


class Tables:
    """`arrays` are arguments of the kernel. One family and one row past the last stand for no reaction."""

    @collector_paused()
    def __init__(self, setup: Setup, bundle: bool) -> None:
        """Without `bundle`, family, row and reaction have the same index."""
        self._setup, self._slots, self._forms = setup, setup.lowering.slots, Forms(setup.lowering)
        self.slots = setup.program.slots + Extra.COUNT
        self.arrays: dict[str, Any] = {}
        self._constants = [self._plain_constant(reaction) for reaction in setup.network.reactions]
        members = self._families(bundle)
        self.families = len(members)
        self._lay_out_families(members)
        self._lay_out_aliases(members)
        assignments = self._lay_out_assignments()
        width = self._lay_out_changes(list(chain.from_iterable(members)))
        bundled = self.families < len(self._constants)
        timed, large = setup.network.time_dependent, self.families > _MOST_CACHED_FAMILIES
        self.layout = Layout(tuple(self._forms.indices), timed, bundled, large, width, assignments)
        if large:
            self.arrays = gathered(self.arrays)
        self.arrays["family_constants"] = self.arrays["families"].view(np.float64)

    def _extra(self, slot: int) -> int:
        return self._setup.program.slots + slot

    def _plain_constant(self, reaction: Channel) -> float | None:
        """None for a general reaction."""
        law, order = self._setup.lowering.fold(reaction.law), sum(reaction.reactants.values())
        if not isinstance(law, Number) or not 0 <= law.value < _LARGEST_PLAIN_CONSTANT:
            return None
        if not reaction.mass_action:
            return None if reaction.needs else law.value
        return None if order > 2 else law.value / 2 if order > len(reaction.reactants) else law.value

    def _families(self, bundle: bool) -> list[list[int]]:
        families: dict[object, list[int]] = {}
        for index, (reaction, constant) in enumerate(zip(self._setup.network.reactions, self._constants, strict=True)):
            key = frozenset(reaction.needs.items()) if bundle and constant is not None else index
            families.setdefault(key, []).append(index)
        return list(families.values())

    def _lay_out_families(self, members: list[list[int]]) -> None:
        slots, one, reactions = self._slots, self._extra(Extra.ONE), self._setup.network.reactions
        columns, constants, inputs, row = list[int](), list[float](), list[list[int]](), 0
        generals, operands, terms = list[int](), list[int](), list[int]()
        self.read_by_laws = np.zeros(self.slots, bool)
        for family in members:
            reaction, first, second, paired, general = reactions[family[0]], one, one, 0, -1
            read = [slots[name] for name in reaction.needs]
            if self._constants[family[0]] is None:
                law, general, start = self._forms.law(reaction), len(generals) // General.COLUMNS, len(terms)
                for name, count in reaction.needs.items():
                    terms += (slots[name], count, count if reaction.mass_action else 0)
                generals += (law.form, len(operands), start, len(terms), law.timed)
                operands += law.operands
                self.read_by_laws[law.slots] = True
                read = list(dict.fromkeys([*read, *law.slots, *[self._extra(Extra.CLOCK)] * law.timed]))
            elif read:
                paired = 2 in reaction.needs.values()
                first, second = read[0], read[-1] if paired or len(read) == 2 else one
            constants.append(math.fsum([self._constants[index] or 0.0 for index in family]))
            columns += (0, 0, first, second, paired, row, len(family), general)
            inputs.append(read)
            row += len(family)
        families = table([*columns, 0, 0, one, one, 0, row, 1, -1])
        families.view(np.float64)[:: Family.COLUMNS // 2] = [*constants, 0.0]
        self.arrays |= {"families": families}
        self.arrays |= {"generals": table(generals), "operands": table(operands), "terms": table(terms, np.int64)}
        self.arrays["family_count"] = self.families
        self._lay_out_dependencies([*inputs, []])

    def _lay_out_dependencies(self, inputs: list[list[int]]) -> None:
        """The slots that each family reads, and the families that read each slot."""
        lengths, read = [len(slots) for slots in inputs], table(list(chain.from_iterable(inputs)))
        readers = np.repeat(np.arange(len(inputs), dtype=np.int32), lengths)[np.argsort(read, kind="stable")]
        degrees = np.bincount(read, minlength=self.slots)
        self.arrays |= {"input_starts": _starts(lengths), "inputs": read}
        self.arrays |= {"reader_starts": _starts(degrees), "readers": table(readers)}

    def _lay_out_aliases(self, members: list[list[int]]) -> None:
        """For each row: its share of its column in units of 2^−62, then itself and its alias."""
        thresholds, aliases = list[float](), list[int]()
        for family in members:
            shares, others = _alias_table([self._constants[it] or 0.0 for it in family]) if family[1:] else ([1.0], [0])
            aliases += [len(thresholds) + other for other in others]
            thresholds += shares
        columns = [
            (np.minimum([*thresholds, 1.0], 1.0) * 2.0**62).astype(np.int64),
            range(len(aliases) + 1),
            [*aliases, len(aliases)],
        ]
        self.arrays["aliases"] = table(np.column_stack(columns), np.int64)

    def _lay_out_assignments(self) -> tuple[Assignments, ...]:
        setup, distinct = self._setup, dict[Assignments, int]()
        self.arrays["assigning"] = table(
            [
                distinct.setdefault(setup.assignments(reaction.assign), len(distinct)) if reaction.assign else -1
                for reaction in setup.network.reactions
            ]
        )
        by_events = sorted({slot for event in setup.program.events for slot, _ in event.assignments})
        self.arrays |= {"event_slots": table(by_events), "event_slot_count": len(by_events)}
        return tuple(distinct)

    def _lay_out_changes(self, order: list[int]) -> int:
        """In full for each reaction, where an assigned slot changes by 0, and as rows in the families' order."""
        program, reactions = self._setup.program, self._setup.network.reactions
        touched = [{**it.changes, **dict.fromkeys(it.assign, 0)} if it.assign else it.changes for it in reactions]
        lengths = np.array([len(changes) for changes in touched], np.int64)
        slots = table([self._slots[name] for changes in touched for name in changes])
        amounts = table([amount for changes in touched for amount in changes.values()], np.float64)
        starts = _starts(lengths)
        self.arrays |= {"change_starts": starts, "changed_slots": slots, "changes": amounts}

        width = int(np.clip(lengths.max(initial=1), 1, WIDEST_ROW))
        owners = np.repeat(np.arange(len(reactions)), lengths)
        places = np.arange(len(slots)) - starts[owners]
        fits = (places < width) & (abs(amounts) <= _LARGEST_PLAIN_CHANGE) & (amounts != 0)
        watched = np.isin(slots, slots_read([*program.conditions, *program.extremes], program.definitions))
        rows = np.zeros((len(reactions) + 1, 1 + width, 2), np.int32)
        rows[:, 0, 0] = np.arange(len(rows))
        rows[owners[watched | ~fits], 0, 1] = 1
        rows[:, 1:, 0] = self._extra(Extra.SINK) + np.arange(width)
        rows[owners[fits], 1 + places[fits]] = np.column_stack([slots[fits], amounts[fits]])
        self.arrays["reaction_rows"] = table(rows[[*order, -1]])
        return width
