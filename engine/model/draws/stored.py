"""A random stream that stays in memory, so that a sampler can loop and be a function of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.streams import WORDS, Stream
from jumpchain.engine.codegen.values import INT, REAL, SCALAR, Operand, Value

Sampler = Callable[..., Operand]
"""The body of a function: `sampler(f, stream, *arguments)`."""


class StoredStream(Stream):
    """A stream whose words are `memory[0]`, `memory[stride]`, …, to which each draw stores them back.

    Where lanes run together, the streams of the others follow the first one's.
    """

    def __init__(self, memory: Array, stride: Operand = 1) -> None:
        self._memory, self._stride = memory, stride

    def integer(self) -> Value:
        with self.held() as stream:
            drawn: Value = stream.integer()
        return drawn

    @contextmanager
    def held(self) -> Iterator[Stream]:
        """The stream in registers, for several draws."""
        memory = self._memory
        stream = Stream([memory.load(word * self._stride, memory.function.shape) for word in range(WORDS)])
        yield stream
        for word, value in enumerate(stream.words):
            memory[word * self._stride] = value

    def call(self, sampler: Sampler, *arguments: Operand) -> Value:
        """A draw by a sampler that is emitted once in each kernel."""
        f = self._memory.function
        pointer = Value(f, "ptr", SCALAR, (self._memory.pointer,))
        return f.call(_taking_a_pointer(sampler), pointer, self._stride, *arguments, returns=REAL)


@cache
def _taking_a_pointer(sampler: Sampler) -> Callable[..., Operand]:
    def body(f: Function, pointer: Value, stride: Value, *arguments: Value) -> Operand:
        return sampler(f, StoredStream(replace(f.scratch(0, INT), pointer=pointer.names[0]), stride), *arguments)

    return body
