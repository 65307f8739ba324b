"""A network as flat tables.

The unit that is weighed and drawn is a *family*. Reactions of order two or less with constant rates and the same
reactants rise and fall together, so they may share one, and the member is then picked by Walker's alias method (1977).
Any other reaction is a *general* family of its own.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jumpchain.engine.codegen.jit import aligned_zeros, in_one_block
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.model.forms import Forms, Law
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Reaction
from jumpchain.engine.simulate.kernel.firing import Firing
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.dots import Dots
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.language.expression import Expression

WIDEST_ROW = 4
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
    SCALE = 5  # the exponent field of a double
    COLUMNS = 6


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
    if it is not plain, changes what is watched, or does not fit."""
    effects: Hashable

    @property
    def row_length(self) -> int:
        return 2 + 2 * self.width


def table(values: Any, dtype: DTypeLike = np.int32) -> NDArray[Any]:
    """Values as a flat array, aligned so that no record straddles two cache lines."""
    flat = np.asarray(values, dtype).ravel()
    aligned = aligned_zeros(len(flat), dtype=dtype)
    aligned[:] = flat
    return aligned


def padded_memory(model: LoweredModel) -> Arrays:
    """The lane's state and firings, with room for the extra slots and for no reaction."""
    state = np.zeros(model.program.slots + Extra.COUNT)
    state[model.program.slots + Extra.ONE] = 1.0
    return {"state": state, "fired": np.zeros(len(model.reactions) + 1)}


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
    def __init__(self, model: LoweredModel, bundle: bool) -> None:
        """Without `bundle`, family, row and reaction have the same index, and rates round as in straight-line code."""
        self._model, self._forms, self.firing = model, Forms(model.program.definitions), Firing(model)
        self.slots = model.program.slots + Extra.COUNT
        self.arrays: dict[str, Any] = dict(self.firing.tables)
        self._constants = [self._plain_constant(reaction) for reaction in model.reactions]
        self._dots = Dots(model) if bundle and model.network.arrays else None
        members = self._families(bundle)
        self.families = len(members)
        self._lay_out_families(members)
        self.arrays |= self._dots.tables() if self._dots else {}
        self._lay_out_aliases(members)
        assigned = [*(event.assignments for event in model.program.events), *model.program.later]
        arriving = [it.delay.arrivals for it in model.reactions if it.delay] if model.program.later else []
        by_events = sorted({slot for each in (*assigned, *arriving) for slot, _ in each})
        self.arrays |= {"event_slots": table(by_events), "event_slot_count": len(by_events)}
        width = self._lay_out_changes(list(chain.from_iterable(members)))
        bundled = self.families < len(self._constants)
        timed, large = model.network.time_dependent, self.families > _MOST_CACHED_FAMILIES
        self.layout = Layout(tuple(self._forms.indices), timed, bundled, large, width, self.firing.structure)
        if large:
            self.arrays = in_one_block(self.arrays)[0]
        self.arrays["family_constants"] = self.arrays["families"].view(np.float64)

    def _extra(self, slot: int) -> int:
        return self._model.program.slots + slot

    def _plain_constant(self, reaction: Reaction) -> float | None:
        """A reaction's constant, or None if the reaction is general."""
        law = self._model.constant(reaction.law)
        if law is None or not 0 <= law < _LARGEST_PLAIN_CONSTANT or reaction.needs != reaction.factors:
            return None
        return None if sum([count for _, count in reaction.factors]) > 2 else law / reaction.symmetry

    def _law(self, reaction: Reaction) -> Law:
        if self._dots is None or (rate := self._dots.within(reaction.rate)) is reaction.rate:
            return self._forms.law(reaction.rate)
        return replace(self._forms.law(rate), slots=slots_read([reaction.rate], self._model.program.definitions))

    def _families(self, bundle: bool) -> list[list[int]]:
        families: dict[object, list[int]] = {}
        for index, (reaction, constant) in enumerate(zip(self._model.reactions, self._constants, strict=True)):
            key = frozenset(reaction.needs) if bundle and constant is not None else index
            families.setdefault(key, []).append(index)
        return list(families.values())

    def _lay_out_families(self, members: list[list[int]]) -> None:
        one, reactions = self._extra(Extra.ONE), self._model.reactions
        columns, constants, inputs, row = list[int](), list[float](), list[list[int]](), 0
        generals, operands, terms = list[int](), list[int](), list[int]()
        self.read_by_laws = np.zeros(self.slots, bool)
        for family in members:
            reaction, first, second, paired, general = reactions[family[0]], one, one, 0, -1
            read = [slot for slot, _ in reaction.needs]
            if self._constants[family[0]] is None:
                law, general, start = self._law(reaction), len(generals) // General.COLUMNS, len(terms)
                for slot, count in reaction.needs:
                    terms += (slot, count, count if reaction.factors else 0)
                generals += (
                    law.form,
                    len(operands),
                    start,
                    len(terms),
                    law.timed,
                    math.frexp(reaction.scale)[1] + 1022,
                )
                operands += law.operands
                self.read_by_laws[law.slots] = True
                read = list(dict.fromkeys([*read, *law.slots, *[self._extra(Extra.CLOCK)] * law.timed]))
            elif read:
                paired = reaction.symmetry == 2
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

    def _lay_out_changes(self, order: list[int]) -> int:
        """Writes the changes as rows, in the families' order, and returns their width."""
        program, reactions = self._model.program, self._model.reactions
        starts, slots, amounts = (self.arrays[name] for name in ("change_starts", "change_slots", "change_amounts"))
        lengths = np.diff(starts)
        width = int(np.clip(lengths.max(initial=1), 1, WIDEST_ROW))
        owners = np.repeat(np.arange(len(reactions)), lengths)
        places = np.arange(len(slots)) - starts[owners]
        fits = (places < width) & (abs(amounts) <= _LARGEST_PLAIN_CHANGE) & (amounts != 0)
        watched = np.isin(slots, slots_read([*program.conditions, *program.extremes], program.definitions))
        rows = np.zeros((len(reactions) + 1, 1 + width, 2), np.int32)
        rows[:, 0, 0] = np.arange(len(rows))
        rows[owners[watched | ~fits], 0, 1] = 1
        rows[:-1, 0, 1] |= self.arrays["effects"] >= 0
        rows[:, 1:, 0] = self._extra(Extra.SINK) + np.arange(width)
        rows[owners[fits], 1 + places[fits]] = np.column_stack([slots[fits], amounts[fits]])
        self.arrays["reaction_rows"] = table(rows[[*order, -1]])
        return width
