"""Counts the firings of fewer than 128 steps of the direct method, in registers where that pays."""

from jumpchain.engine.codegen.lanes import where
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.direct.packing import bit_field
from jumpchain.engine.simulate.methods.direct.step import Step

_WORD, _BITS = 64, 7
_PER_WORD = _WORD // _BITS


class Tally:
    def __init__(self, lanes: Lane, reactions: int) -> None:
        self._lanes, self._reactions, self._is_packed = lanes, range(reactions), False
        self._words = [lanes.f.variable(0, lanes.shape) for _ in self._reactions[::_PER_WORD]]

    def add(self, step: Step) -> None:
        self._is_packed = step.choice is not None or step.place is not None
        for index, word in enumerate(self._words):
            first = index * _PER_WORD
            if step.choice:
                units = [1 << (it - first) * _BITS if it // _PER_WORD == index else 0 for it in self._reactions]
                word.set(word + step.choice.pick([*units, 0]))
            elif step.place is not None:
                # The first reaction of the next word sets this one's top bit, which is no counter's.
                shift = (step.place << 3) - step.place - first * _BITS
                word.set(word + where((shift >= 0) & (shift < _WORD), 1 << shift, 0))
        for reaction in () if self._is_packed else self._reactions:
            self._lanes.put("fired", reaction, self._lanes.get("fired", reaction) + step.chosen[reaction])

    def close(self) -> None:
        for reaction in self._reactions if self._is_packed else ():
            index, counter = divmod(reaction, _PER_WORD)
            count = bit_field(self._words[index], counter * _BITS, _BITS)
            self._lanes.put("fired", reaction, self._lanes.get("fired", reaction) + count)
