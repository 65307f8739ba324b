"""Counts the firings of up to MOST_STEPS of the direct method in each lane, several to a word where that pays."""

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import where
from jumpchain.engine.codegen.values import Shape, Value
from jumpchain.engine.simulate.methods.direct import packing
from jumpchain.engine.simulate.methods.direct.choice import Choice
from jumpchain.engine.simulate.methods.direct.step import Reactions, Step

_WORD, _BITS = 64, 7
_PER_WORD = _WORD // _BITS
MOST_STEPS = 2**_BITS - 1


class Tally:
    def __init__(self, f: Function, reactions: Reactions, shape: Shape) -> None:
        self._reactions = range(len(reactions.jumps))
        is_packed = packing.pays(reactions.jumps, shape) or Choice.suits(reactions.outcomes, f.literal(0.0, shape))
        self._words = [f.variable(0, shape) for _ in self._reactions[::_PER_WORD] if is_packed]
        self._plain = [f.variable(0.0, shape) for _ in self._reactions if not is_packed]

    def add(self, step: Step) -> None:
        for count, fires in zip(self._plain, step.chosen, strict=False):
            count.set(count + fires)
        for index, word in enumerate(self._words):
            first = index * _PER_WORD
            if step.choice:
                units = [1 << (it - first) * _BITS if it // _PER_WORD == index else 0 for it in self._reactions]
                word.set(word + step.choice.pick([*units, 0]))
            else:
                assert step.place is not None
                # The first reaction of the next word sets this one's top bit, which is no counter's.
                shift = (step.place << 3) - step.place - first * _BITS
                word.set(word + where((shift >= 0) & (shift < _WORD), 1 << shift, 0))

    def counts(self) -> list[Value]:
        """For each reaction."""
        places = [divmod(reaction, _PER_WORD) for reaction in self._reactions if self._words]
        unpacked = [packing.bit_field(self._words[index], counter * _BITS, _BITS) for index, counter in places]
        return unpacked + [count.get() for count in self._plain]
