"""A network as flat tables.

The unit that is weighed and drawn is a *family*. Reactions of order two or less with constant rates and the same
reactants rise and fall together, so they may share one, and the member is then picked by Walker's alias method (1977).
Any other reaction is a family of its own.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.jit import in_one_block
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Reaction
from jumpchain.engine.simulate.kernel.firing import Firing
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.laws import Laws
from jumpchain.engine.simulate.methods.sparse.layout import (
    LARGEST_PLAIN_CONSTANT,
    WIDEST_ROW,
    Extra,
    Family,
    Layout,
    both_ways,
    table,
)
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


class Tables:
    """`arrays` are arguments of the kernel. One family and one row past the last stand for no reaction."""

    @collector_paused()
    def __init__(self, model: LoweredModel, bundle: bool) -> None:
        """Without `bundle`, family, row and reaction have the same index, and rates round as in straight-line code."""
        self._model, self.laws, self.firing = model, Laws(model, with_dots=bundle), Firing(model)
        self.arrays: dict[str, Any] = dict(self.firing.tables)
        self._constants = [self._plain_constant(reaction) for reaction in model.reactions]
        members = self._families(bundle)
        self.families = len(members)
        self._lay_out_families(members)
        self.arrays |= self.laws.tables(self.families)
        self._lay_out_aliases(members)
        assigned = [*(event.assignments for event in model.program.events), *model.program.later]
        arriving = [it.delay.arrivals for it in model.reactions if it.delay] if model.program.later else []
        by_events = sorted({slot for each in (*assigned, *arriving) for slot, _ in each})
        self.arrays |= {"event_slots": table(by_events), "event_slot_count": len(by_events)}
        width = self._lay_out_changes(list(chain.from_iterable(members)))
        bundled = self.families < len(self._constants)
        timed, large = model.network.time_dependent, self.families > _MOST_CACHED_FAMILIES
        kinds = tuple(self.laws.forms.indices), self.laws.general, bool(self.laws.coefficients)
        self.layout = Layout(*kinds, timed, bundled, large, width, self.firing.structure)
        if large:
            self.arrays = in_one_block(self.arrays)[0]
        self.arrays["family_constants"] = self.arrays["families"].view(np.float64)

    def memory(self) -> Arrays:
        """The lane's state and firings, with room for the extra slots and for no reaction."""
        return {"state": self.blank_slots(), "fired": np.zeros(len(self._model.reactions) + 1)}

    def blank_slots(self) -> NDArray[np.float64]:
        slots = np.zeros(self.slots)
        slots[[self._extra(Extra.ONE), self._extra(Extra.UNKNOWN)]] = 1.0, np.nan
        return slots

    def _extra(self, slot: int) -> int:
        return self._model.program.slots + slot

    def _plain_constant(self, reaction: Reaction) -> float | None:
        """A reaction's constant, or None if it needs its law."""
        law = self._model.constant(reaction.law)
        if law is None or not (0 <= law < LARGEST_PLAIN_CONSTANT and reaction.is_elementary):
            return None
        return law / reaction.symmetry

    def _families(self, bundle: bool) -> list[list[int]]:
        families: dict[object, list[int]] = {}
        for index, (reaction, constant) in enumerate(zip(self._model.reactions, self._constants, strict=True)):
            key = frozenset(reaction.needs) if bundle and constant is not None else index
            families.setdefault(key, []).append(index)
        return list(families.values())

    def _lay_out_families(self, members: list[list[int]]) -> None:
        one, reactions = self._extra(Extra.ONE), self._model.reactions
        columns, constants, inputs, row = list[int](), list[float](), list[list[int]](), 0
        for index, family in enumerate(members):
            reaction, first, second, paired, coefficient = reactions[family[0]], one, one, 0, one
            read = [slot for slot, _ in reaction.needs]
            if read and reaction.is_elementary:
                paired = reaction.symmetry == 2
                first, second = read[0], read[-1] if paired or len(read) == 2 else one
            if self._constants[family[0]] is None:
                law, coefficient = self.laws.add(index, reaction)
                read = list(dict.fromkeys([*read, *law.slots, *[self._extra(Extra.CLOCK)] * law.timed]))
                constants.append(1.0)
            else:
                constants.append(math.fsum([self._constants[index] or 0.0 for index in family]))
            columns += (0, 0, first, second, paired, row, len(family), coefficient)
            inputs.append(read)
            row += len(family)
        families = table([*columns, 0, 0, one, one, 0, row, 1, one])
        families.view(np.float64)[:: Family.COLUMNS // 2] = [*constants, 0.0]
        self.arrays |= {"families": families, "family_count": self.families}
        self.slots = self._extra(Extra.COUNT) + len(self.laws.coefficients)
        self.arrays |= both_ways("input", "reader", [*inputs, []], self.slots)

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
