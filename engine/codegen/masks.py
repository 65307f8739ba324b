"""Code with branches and loops, run for many lanes at once under a mask, as in ISPC (Pharr and Mark, 2012).

A body is written as if for one lane. In a `MaskedFunction`, its variables have a value for each lane, a branch is taken
if any lane takes it, and stores reach only the lanes that did. So each lane gets the very bits that it would alone.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jumpchain.engine.codegen.functions import Array, Function, Loop, Module, Variable
from jumpchain.engine.codegen.values import (
    FLAG,
    INT,
    REAL,
    SCALAR,
    Operand,
    Shape,
    Value,
    conform,
    kind_of,
    literal,
    select,
)


def call_in_lanes(f: Function, active: Value, body: Callable[..., Operand]) -> None:
    """Calls `body(f)` for the `active` lanes, of which there must be some. They form one vector, of any width."""
    if active.shape == SCALAR:
        f.call(body)
    else:
        f.invoke(MaskedFunction(f.module, INT, active.shape), body, [active], inline=False)


def _varies(operand: Operand) -> bool:
    return isinstance(operand, Value) and operand.shape != SCALAR


class _MaskedVariable(Variable):
    """Lanes that drop out of the region in which it was made never read it again, so there it needs no mask."""

    def __init__(self, function: "MaskedFunction", kind: str) -> None:
        super().__init__(function, kind, function.shape)
        self._ends, self._depth = function.ends, len(function.ends)

    def set(self, value: Operand) -> None:
        value = conform(self.code, value, self.kind, self.shape)
        super().set(self.function.masked(value, self.get) if len(self._ends) > self._depth else value)


@dataclass(frozen=True)
class _MaskedLoop(Loop):
    function: "MaskedFunction"
    left: Variable

    def leave(self) -> None:
        self.leave_if(True)

    def leave_if(self, condition: Operand) -> None:
        self.left.set(self.left | (self.function.mask & condition))
        self.function.drop(condition)

    def repeat(self) -> None:
        raise TypeError("Lanes cannot repeat a loop on their own.")


class MaskedFunction(Function):
    """Its first parameter is the mask. No code runs with an empty one. Scalars are the same for all lanes."""

    def __init__(self, module: Module, returns: str, shape: Shape) -> None:
        super().__init__(module, returns)
        self.shape, self.mask = shape, Variable(self, FLAG, shape)
        self.ends: list[str] = []
        """Of the regions that are open: where to go on when no lane is left in one."""
        self._result = Variable(self, returns, shape)

    def emit(self, body: Callable[..., Operand], parameters: list[Value]) -> None:
        self.mask.set(parameters[0])
        self._result.set(literal(self, 0, self.returns, self.shape))
        with self._region():
            result = body(self, *parameters[1:])
            self.finish(0 if result is None else result)
        self.append(f"ret {self._result.type} {self._result.names[0]}")
        self._start(self._fresh("dead"))

    @contextmanager
    def _region(self) -> Iterator[None]:
        self.ends.append(end := self._fresh("end"))
        yield
        self.append(f"br label %{self.ends.pop()}")
        self._start(end)

    def _skip_if_empty(self) -> None:
        with super().when(~self.mask.any()):
            self.jump(self.ends[-1])

    def drop(self, condition: Operand) -> None:
        self.mask.set(self.mask & ~conform(self, condition, FLAG, self.shape))
        self._skip_if_empty()

    def masked(self, value: Value, old: Callable[[], Value]) -> Value:
        return select(self.mask.get(), value, old()) if value.shape == self.shape else value

    def gather(self, array: Array, index: Value) -> Value:
        """One instruction, which is quick to compile, and reads nothing for the lanes that take no part."""
        pointers = index.each("ptr", f"getelementptr {array.element}, ptr {array.pointer}, {index.type} {{}}")
        result, flags = self.shape.type_of(array.element), self.mask.get()
        vector, element = f"v{self.shape.width}", "f64" if array.element == REAL else array.element
        symbol = f"@llvm.masked.gather.{vector}{element}.{vector}p0"
        self.declare(f"{result} {symbol}({pointers.type}, i32, {flags.type}, {result})")
        call = f"call {result} {symbol}({pointers.type} {{}}, i32 4, {flags.type} {{}}, {result} zeroinitializer)"
        return array.widened(pointers.each(array.element, call, flags))

    def lane_numbers(self) -> Value:
        return Value(self, INT, self.shape, (f"<{', '.join(f'{INT} {lane}' for lane in range(self.shape.width))}>",))

    def variable(self, initial: Operand, shape: Shape | None = None) -> Variable:
        if shape == SCALAR:
            return super().variable(initial, shape)
        variable = _MaskedVariable(self, kind_of(initial))
        variable.set(initial)
        return variable

    def finish(self, result: Operand = 0) -> None:
        self.finish_if(True, result)

    def finish_if(self, condition: Operand, result: Operand = 0) -> None:
        self._result.set(select(self.mask & condition, result, self._result.get()))
        self.drop(condition)

    @contextmanager
    def when(self, condition: Operand, rare: bool = False) -> Iterator[None]:
        if not _varies(condition):
            with super().when(condition, rare):
                yield
            return
        inside, outside = self.mask & condition, self.mask & ~condition
        with super().when(inside.any(), rare):
            self.mask.set(inside)
            with self._region():
                yield
            self.mask.set(self.mask | outside)
            self._skip_if_empty()

    @contextmanager
    def loop(self) -> Iterator[Loop]:
        left = Variable(self, FLAG, self.shape)
        left.set(False)
        with self._region(), super().loop() as plain:
            yield _MaskedLoop(self, plain.top, plain.end, left)
        self.mask.set(left)
        self._skip_if_empty()

    @contextmanager
    def range(self, start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
        counter = self.variable(start, None if _varies(start) else SCALAR)
        with self.loop() if _varies(start) or _varies(stop) else super().loop() as loop:
            index = counter.get()
            loop.leave_if(index >= stop)
            yield index
            counter.set(index + step)

    def call(self, body: Callable[..., Operand], *operands: Operand, returns: str = INT, inline: bool = False) -> Value:
        values = [it if isinstance(it, Value) else self.literal(it) for it in operands]
        return self.invoke(MaskedFunction(self.module, returns, self.shape), body, [self.mask, *values], inline)

    def call_singly(self, body: Callable[..., Operand], *operands: Operand, returns: str = INT) -> Value:
        def spilled(operand: Operand) -> Callable[[Value], Operand]:
            if not _varies(operand):
                return lambda lane: operand
            memory = self.scratch(self.shape.lanes, operand.kind)
            memory.store(0, operand)
            return memory.load

        readers, waiting = list(map(spilled, operands)), self.variable(self.mask.packed(), SCALAR)
        results = self.scratch(self.shape.lanes, INT if returns == FLAG else returns)
        with super().loop() as loop:
            lane = ((waiting - 1) & ~waiting).intrinsic("ctpop")
            result = super().call(body, *[read(lane) for read in readers], returns=returns)
            results[lane] = result.to_int() if returns == FLAG else result
            waiting.set(waiting & (waiting - 1))
            loop.leave_if(waiting == 0)
        gathered = select(self.mask.get(), results.load(0, self.shape), 0)
        return gathered != 0 if returns == FLAG else gathered
