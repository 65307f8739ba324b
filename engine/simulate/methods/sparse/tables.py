"""A network as flat tables.

The unit that is weighed and drawn is a *family*. Terms with constant rates and the same reactants rise and fall
together, so they may share one, and the member is then picked by Walker's alias method (1977).
Any other term is a family of its own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.jit import in_one_block
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.kernel.firing import Firing
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.laws import Laws
from jumpchain.engine.simulate.methods.sparse.layout import (
    WIDEST_ROW,
    Extra,
    Family,
    Layout,
    both_ways,
    table,
)
from jumpchain.engine.simulate.methods.sparse.terms import Term, terms_of
from jumpchain.schemas.documents import collector_paused

_MOST_CACHED_FAMILIES = 30_000
_LARGEST_PLAIN_CHANGE = 2**31 - 1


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


def _alias_columns(members: list[list[Term]]) -> NDArray[np.int32]:
    """For each row: its share of its column in units of 2^−62, as 64 bits; then itself and its alias."""
    thresholds, aliases = list[float](), list[int]()
    for family in members:
        shares, others = _alias_table([it.constant for it in family]) if family[1:] else ([1.0], [0])
        aliases += [len(thresholds) + other for other in others]
        thresholds += shares
    words = (np.minimum([*thresholds, 1.0], 1.0) * 2.0**62).astype(np.int64).view(np.int32).reshape(-1, 2)
    return np.column_stack([words, range(len(words)), [*aliases, len(aliases)]]).astype(np.int32)


def _families(terms: list[Term], bundle: bool) -> list[list[Term]]:
    families: dict[object, list[Term]] = {}
    for index, term in enumerate(terms):
        families.setdefault(frozenset(term.needs) if bundle and term.law is None else index, []).append(term)
    return list(families.values())


class Tables:
    """`arrays` are arguments of the kernel. One family and one row past the last stand for no reaction."""

    @collector_paused()
    def __init__(self, model: LoweredModel, bundle: bool) -> None:
        """Without `bundle`, family, row and reaction have the same index, and rates round as in straight-line code."""
        indexed = bundle and bool(model.network.arrays)
        self._model, self.laws, self.firing = model, Laws(model, with_dots=indexed), Firing(model)
        self.arrays: dict[str, Any] = dict(self.firing.tables)
        terms = terms_of(model, split=indexed)
        members = _families(terms, bundle)
        self.families = len(members)
        self._lay_out_families(members)
        self.arrays |= self.laws.tables(self.families)
        assigned = [*(event.assignments for event in model.program.events), *model.program.later]
        arriving = [it.delay.arrivals for it in model.reactions if it.delay] if model.program.later else []
        by_events = sorted({slot for each in (*assigned, *arriving) for slot, _ in each})
        self.arrays |= {"event_slots": table(by_events), "event_slot_count": len(by_events)}
        rows, width = self._rows([term.reaction for family in members for term in family])
        if bundled := self.families < len(terms):
            rows = np.hstack([rows, _alias_columns(members)])
        self.arrays["reaction_rows"] = table(rows)
        timed, large = model.network.time_dependent, self.families > _MOST_CACHED_FAMILIES
        kinds = tuple(self.laws.forms.indices), self.laws.general, bool(self.laws.coefficients)
        self.layout = Layout(*kinds, timed, bundled, large, width, self.firing.structure)
        if large:
            self.arrays = in_one_block(self.arrays)[0]
        self.arrays["family_constants"] = self.arrays["families"].view(np.float64)
        self.arrays["row_words"] = self.arrays["reaction_rows"].view(np.int64)

    def memory(self) -> Arrays:
        """The lane's state and firings, with room for the extra slots and for no reaction."""
        return {"state": self.blank_slots(), "fired": np.zeros(len(self._model.reactions) + 1)}

    def blank_slots(self) -> NDArray[np.float64]:
        slots = np.zeros(self.slots)
        slots[[self._extra(Extra.ONE), self._extra(Extra.UNKNOWN)]] = 1.0, np.nan
        return slots

    def _extra(self, slot: int) -> int:
        return self._model.program.slots + slot

    def _lay_out_families(self, members: list[list[Term]]) -> None:
        one = self._extra(Extra.ONE)
        columns, constants, inputs, row = list[int](), list[float](), list[list[int]](), 0
        for index, family in enumerate(members):
            term, first, second, paired, coefficient = family[0], one, one, 0, one
            read = [slot for slot, _ in term.needs]
            if read and (term.law is None or term.law.is_elementary):
                paired = term.needs[0][1] == 2
                first, second = read[0], read[-1] if paired or len(read) == 2 else one
            if term.law:
                law, coefficient = self.laws.add(index, term.law)
                read = list(dict.fromkeys([*read, *law.slots, *[self._extra(Extra.CLOCK)] * law.timed]))
            constants.append(math.fsum([it.constant for it in family]))
            columns += (0, 0, first, second, paired, row, len(family), coefficient)
            inputs.append(read)
            row += len(family)
        families = table([*columns, 0, 0, one, one, 0, row, 1, one])
        families.view(np.float64)[:: Family.COLUMNS // 2] = [*constants, 0.0]
        self.arrays |= {"families": families, "family_count": self.families}
        self.slots = self._extra(Extra.COUNT) + len(self.laws.coefficients)
        self.arrays |= both_ways("input", "reader", [*inputs, []], self.slots)

    def _rows(self, order: list[int]) -> tuple[NDArray[np.int32], int]:
        """The changes of these reactions and of none, and their width."""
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
        return rows[[*order, -1]].reshape(len(order) + 1, -1), width
