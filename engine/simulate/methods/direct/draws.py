"""The two random numbers of each step of the direct method, for a run of steps that may be cut short.

They are drawn ahead of the steps, and those that were not used are handed back to the stream.
"""

from collections.abc import Sequence

from jumpchain.engine.codegen.elementary import log_reduction, negated_log, negated_log_from
from jumpchain.engine.codegen.functions import Variable
from jumpchain.engine.codegen.streams import Stream, unit_interval
from jumpchain.engine.codegen.values import INT, SCALAR, Shape, Value
from jumpchain.engine.simulate.kernel.memory import Lane, skip_step

_STEPS_IN_PIPELINE = 2


def _keep(variables: Sequence[Variable], values: Sequence[Value]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set(value)


def _stream(words: Sequence[Variable]) -> Stream:
    return Stream([word.get() for word in words])


class PipelinedDraws:
    """For many lanes. Each step begins the logarithm of the next but one, and ends that of the next.

    A whole logarithm is a longer chain of operations than a processor can overlap with other work.
    """

    def __init__(self, lanes: Lane) -> None:
        self._lanes, f = lanes, lanes.f
        self._words = [f.variable(word) for word in lanes.stream().words]
        self._begun = [f.variable(0.0, lanes.shape) for _ in range(3)]
        self._ready = [f.variable(0.0, lanes.shape) for _ in range(2)]
        with f.range(0, _STEPS_IN_PIPELINE):
            self.take()

    def peek(self, step: Value) -> tuple[Value, Value]:
        """An exponential and a uniform number."""
        return self._ready[0].get(), self._ready[1].get()

    def take(self) -> None:
        exponent, ratio, uniform = (it.get() for it in self._begun)
        stream = _stream(self._words)
        _keep(self._ready, (negated_log_from(exponent, ratio), uniform))
        _keep(self._begun, (*log_reduction(stream.uniform()), stream.uniform()))
        _keep(self._words, stream.words)

    def close(self, taken: Value) -> None:
        with self._lanes.f.range(0, 2 * _STEPS_IN_PIPELINE):
            stream = _stream(self._words)
            stream.step_back()
            _keep(self._words, stream.words)
        self._lanes.put_stream(Stream(self._words))


class BatchedDraws:
    """For a lone trajectory: the numbers of many steps at once, in the vector unit that it leaves free."""

    def __init__(self, lane: Lane, steps: int, shape: Shape) -> None:
        f, self._lane, self._steps = lane.f, lane, steps
        self._words = [f.variable(word) for word in lane.stream().words]
        raw, self._ready = f.scratch(2 * steps, INT), f.scratch(2 * steps)
        with f.range(0, steps) as step:
            stream = _stream(self._words)
            raw[step], raw[step + steps] = stream.integer(), stream.integer()
            _keep(self._words, stream.words)
        with f.range(0, steps, shape.lanes) as step:
            self._ready[step] = negated_log(unit_interval(raw.load(step, shape)))
            self._ready[step + steps] = unit_interval(raw.load(step + steps, shape))

    def peek(self, step: Value, shape: Shape = SCALAR) -> tuple[Value, Value]:
        """An exponential and a uniform number; given a shape, those of as many steps."""
        return self._ready.load(step, shape), self._ready.load(step + self._steps, shape)

    def take(self) -> None:
        pass

    def close(self, taken: Value) -> None:
        f = self._lane.f
        with f.when(taken < self._steps):
            _keep(self._words, self._lane.stream().words)
            with f.range(0, taken):
                _keep(self._words, skip_step(_stream(self._words)).words)
        self._lane.put_stream(Stream(self._words))
