"""The two random numbers of each step of the direct method, for a run of steps that may be cut short."""

from jumpchain.engine.codegen.elementary import negated_log
from jumpchain.engine.codegen.functions import Variable
from jumpchain.engine.codegen.streams import Stream, unit_interval
from jumpchain.engine.codegen.values import INT, SCALAR, Shape, Value
from jumpchain.engine.simulate.kernel.memory import Lane, skip_step


def _keep(words: list[Variable], stream: Stream) -> None:
    for variable, word in zip(words, stream.words, strict=True):
        variable.set(word)


class Draws:
    """Random numbers drawn as each step needs them. They are used up only if the step is taken."""

    def __init__(self, lanes: Lane) -> None:
        self._lanes = lanes
        self._words = [lanes.f.variable(word) for word in lanes.stream().words]

    def peek(self, step: Value) -> tuple[Value, Value]:
        """An exponential and a uniform number."""
        self._stream = Stream([word.get() for word in self._words])
        return self._stream.exponential(), self._stream.uniform()

    def take(self) -> None:
        _keep(self._words, self._stream)

    def close(self, taken: Value) -> None:
        self._lanes.put_stream(Stream(self._words))


class DrawsAhead(Draws):
    """The numbers of many steps, drawn at once in the vector unit that a lone trajectory leaves free."""

    def __init__(self, lanes: Lane, steps: int, shape: Shape) -> None:
        super().__init__(lanes)
        f, self._steps = lanes.f, steps
        raw, self._ready = f.scratch(2 * steps, INT), f.scratch(2 * steps)
        with f.range(0, steps) as step:
            stream = Stream([word.get() for word in self._words])
            raw[step], raw[step + steps] = stream.integer(), stream.integer()
            _keep(self._words, stream)
        with f.range(0, steps, shape.lanes) as step:
            self._ready[step] = negated_log(unit_interval(raw.load(step, shape)))
            self._ready[step + steps] = unit_interval(raw.load(step + steps, shape))

    def peek(self, step: Value, shape: Shape = SCALAR) -> tuple[Value, Value]:
        """An exponential and a uniform number; given a shape, those of as many steps."""
        return self._ready.load(step, shape), self._ready.load(step + self._steps, shape)

    def take(self) -> None:
        pass

    def close(self, taken: Value) -> None:
        f = self._lanes.f
        with f.when(taken < self._steps):
            _keep(self._words, self._lanes.stream())
            with f.range(0, taken):
                _keep(self._words, skip_step(Stream([word.get() for word in self._words])))
        super().close(taken)
