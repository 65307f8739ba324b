"""What the reaction that fires in each lane brings with it, among a few reactions and with AVX-512."""

from collections.abc import Sequence
from functools import reduce
from operator import add

from jumpchain.engine.codegen import avx512
from jumpchain.engine.codegen.lanes import Lanes, where
from jumpchain.engine.codegen.values import Value, kind_of, literal

_MOST_MASKS = 4
_BRANCHES = 4


class Choice:
    """The outcome is the number of the rates' running `sums` that the target has passed."""

    def __init__(self, sums: Sequence[Value], target: Value) -> None:
        self._target, self._outcomes = target, len(sums) + 1
        self._place = _search(sums, target) if len(sums) > _MOST_MASKS else None
        self._passed = [partial <= target for partial in sums] if self._place is None else []

    @staticmethod
    def suits(outcomes: int, target: Value) -> bool:
        return avx512.serves(target) and outcomes <= avx512.LONGEST_LOOKUP

    def pick(self, table: Sequence[float]) -> Value:
        """From an entry for each reaction, and one for none."""
        if self._place is not None:
            return avx512.looked_up(table[: self._outcomes], self._place)
        picked = literal(self._target.code, table[0], kind_of(table[0]), self._target.shape)
        for passed, before, after in zip(self._passed, table, table[1:], strict=False):
            picked = where(passed, after, picked) if after != before else picked
        return picked


def _search(sums: Sequence[Value], target: Value) -> Value:
    """Each round keeps one of a few runs of the sums, which are equally long and so may overlap."""
    skipped: list[Lanes] = []
    while sums:
        length = len(sums) // _BRANCHES
        kept, start = sums[:length], 0
        for first in sorted({min(it, len(sums) - length) for it in range(length + 1, len(sums) + 1, length + 1)}):
            passed = sums[first - 1] <= target
            kept = [where(passed, later, earlier) for later, earlier in zip(sums[first:], kept, strict=False)]
            start = where(passed, first, start)
        sums = kept
        skipped.append(start)
    place: Value = reduce(add, skipped)
    return place
