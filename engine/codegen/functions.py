"""Functions in generated code: their variables, arrays and control flow.

No text of a user's ever reaches the IR: arguments are numbered, and numbers are written as bit patterns.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from jumpchain.engine.codegen.oversight import OVERSEER
from jumpchain.engine.codegen.values import FLAG, INT, REAL, SCALAR, Operand, Shape, Value, conform, kind_of, literal

INT32, UINT16 = "i32", "i16"
"""Elements of arrays that are read and written as an INT."""
_WIDENING, _BYTES = {INT32: "sext", UINT16: "zext"}, {INT32: 4, UINT16: 2}

MOST_UNROLLED = 8

_LOCAL = "!tbaa !2"
_RARELY = ', !prof !{!"branch_weights", i32 1, i32 100}'
_FIRST_ARGUMENT_TAG = 3
_NAMES_BETWEEN_CHECKS = 1024


class Variable(Value):
    """A local that can be set. Used as a value it reads its contents at that point; `get` takes a snapshot."""

    def __init__(self, function: "Function", kind: str, shape: Shape) -> None:
        cells = tuple(function.allocate(shape.type_of(kind)) for _ in range(shape.copies))
        super().__init__(function, kind, shape, cells)
        self.function = function

    @property
    def names(self) -> tuple[str, ...]:
        return tuple([self.code.compute(f"load {self.type}, ptr {cell}") for cell in self._names])

    def get(self) -> Value:
        return Value(self.code, self.kind, self.shape, self.names)

    def set(self, value: Operand) -> None:
        for name, cell in zip(conform(self.code, value, self.kind, self.shape).names, self._names, strict=True):
            self.function.append(f"store {self.type} {name}, ptr {cell}")


@dataclass(frozen=True)
class Array:
    """Memory, indexed without any check. Arrays passed under different names must not overlap."""

    function: "Function"
    element: str
    pointer: str
    tag: str

    def at(self, index: Operand) -> "Array":
        """The same array from an index on."""
        (offset,) = conform(self.function, index, INT, SCALAR).names
        pointer = self.function.compute(f"getelementptr {self.element}, ptr {self.pointer}, i64 {offset}")
        return Array(self.function, self.element, pointer, self.tag)

    def load(self, index: Operand, shape: Shape = SCALAR) -> Value:
        """Consecutive elements, one for each lane; or, for an index that has lanes, the element of each."""
        if isinstance(index, Value) and index.shape != SCALAR:
            return self.function.gather(self, index)
        return self.widened(self.narrow(index, shape))

    def widened(self, value: Value) -> Value:
        """An element as the number that it stands for."""
        return value.cast(_WIDENING[self.element], INT) if self.element in _WIDENING else value

    def narrow(self, index: Operand, shape: Shape = SCALAR) -> Value:
        """Loads 32-bit integers without widening them, twice as many to a register. They do not mix with numbers."""
        stored = shape.type_of(self.element)
        loads = [f"load {stored}, ptr {pointer}, {self._access}" for pointer in self._pointers(index, shape)]
        return Value(self.function, self.element, shape, tuple([self.function.compute(it) for it in loads]))

    def store(self, index: Operand, value: Operand, shape: Shape | None = None, masked: bool = True) -> None:
        shape = shape or (value.shape if isinstance(value, Value) else SCALAR)
        wide = self.element in _WIDENING and kind_of(value) != self.element
        value = conform(self.function, value, INT if wide else self.element, shape)
        stored = value.cast("trunc", self.element) if wide else value
        stored = self.function.masked(stored, lambda: self.narrow(index, shape)) if masked else stored
        for name, pointer in zip(stored.names, self._pointers(index, shape), strict=True):
            self.function.append(f"store {stored.type} {name}, ptr {pointer}, {self._access}")

    def prefetch(self, index: Operand, soon: bool = False) -> None:
        """Asks for an element to be brought into the cache, or its first level. The index may be out of bounds."""
        self.function.declare("void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self.function.append(f"call void @llvm.prefetch.p0(ptr {self.at(index).pointer}, i32 0, i32 {2 + soon}, i32 1)")

    __getitem__ = load
    __setitem__ = store

    @property
    def _access(self) -> str:
        return f"align {_BYTES.get(self.element, 8)}, {self.tag}"

    def _pointers(self, index: Operand, shape: Shape) -> list[str]:
        first = self.at(index)
        return [first.pointer, *(first.at(copy * shape.width).pointer for copy in range(1, shape.copies))]


@dataclass(frozen=True)
class Loop:
    function: "Function"
    top: str
    end: str

    def leave(self) -> None:
        self.function.jump(self.end)

    def leave_if(self, condition: Operand) -> None:
        with self.function.when(condition):
            self.leave()

    def repeat(self) -> None:
        self.function.jump(self.top)


class Function:
    """The body of a function as it is being emitted. Every function sees the kernel's arguments, by name."""

    shape = SCALAR
    """The lanes that run it together: see `masks`."""

    def __init__(self, module: "Module", returns: str) -> None:
        self.module, self.returns = module, returns
        self._entry: list[str] = []
        self._body: list[str] = []
        self._arguments: dict[str, str] = {}
        self._count = 0

    def _fresh(self, prefix: str) -> str:
        self._count += 1
        if not self._count % _NAMES_BETWEEN_CHECKS and (overseer := OVERSEER.get()):
            overseer.check()
        return f"{prefix}{self._count}"

    def append(self, instruction: str) -> None:
        self._body.append(instruction)

    def compute(self, instruction: str) -> str:
        name = self._fresh("%v")
        self._body.append(f"{name} = {instruction}")
        return name

    def declare(self, signature: str) -> None:
        self.module.declarations[f"declare {signature}"] = None

    def allocate(self, type_: str) -> str:
        name = self._fresh("%m")
        self._entry.append(f"{name} = alloca {type_}")
        return name

    def literal(self, number: Operand, shape: Shape = SCALAR) -> Value:
        return literal(self, number, kind_of(number), shape)

    def variable(self, initial: Operand, shape: Shape | None = None) -> Variable:
        shape = shape or (initial.shape if isinstance(initial, Value) else SCALAR)
        variable = Variable(self, kind_of(initial), shape)
        variable.set(initial)
        return variable

    def masked(self, value: Value, old: Callable[[], Value]) -> Value:
        """What a store writes: lanes that take no part keep what is there."""
        return value

    def table(self, numbers: tuple[int, ...]) -> Array:
        """Indices that are part of the code."""
        return Array(self, INT32, self.module.tables.setdefault(numbers, f"@table{len(self.module.tables)}"), _LOCAL)

    def gather(self, array: Array, index: Value) -> Value:
        return Value.of_lanes([array.load(index.lane(lane)) for lane in range(index.shape.lanes)], index.shape)

    def scratch(self, size: int, element: str = REAL) -> Array:
        """A small array on the stack."""
        return Array(self, element, self.allocate(f"[{size} x {element}], align 64"), _LOCAL)

    def _argument(self, name: str, form: str, type_: str) -> tuple[str, int]:
        index = self.module.index_of(name, form)
        if name not in self._arguments:
            place, self._arguments[name] = self._fresh("%p"), self._fresh("%a")
            self._entry.append(f"{place} = getelementptr inbounds i64, ptr %arguments, i64 {index}")
            self._entry.append(f"{self._arguments[name]} = load {type_}, ptr {place}, !invariant.load !{{}}")
        return self._arguments[name], index

    def array(self, name: str, element: str = REAL) -> Array:
        pointer, index = self._argument(name, f"{element}*", "ptr")
        return Array(self, element, pointer, f"!tbaa !{_FIRST_ARGUMENT_TAG + 2 * index + 1}")

    def integer(self, name: str) -> Value:
        return Value(self, INT, SCALAR, (self._argument(name, INT, INT)[0],))

    def real(self, name: str) -> Value:
        return Value(self, REAL, SCALAR, (self._argument(name, REAL, REAL)[0],))

    def _start(self, label: str) -> None:
        self._body.append(f"{label}:")

    def jump(self, label: str) -> None:
        self.append(f"br label %{label}")
        self._start(self._fresh("dead"))

    def finish(self, result: Operand = 0) -> None:
        """Returns from the function."""
        self.append(f"ret {self.returns} {conform(self, result, self.returns, SCALAR).names[0]}")
        self._start(self._fresh("dead"))

    def finish_if(self, condition: Operand, result: Operand = 0) -> None:
        with self.when(condition):
            self.finish(result)

    @contextmanager
    def _arm(self, label: str, end: str) -> Iterator[None]:
        self._start(label)
        yield
        self.append(f"br label %{end}")

    @contextmanager
    def when(self, condition: Operand, rare: bool = False) -> Iterator[None]:
        """A `rare` body is laid out of the way, and the code around it keeps the registers."""
        then, end, odds = self._fresh("then"), self._fresh("end"), _RARELY if rare else ""
        self.append(f"br i1 {conform(self, condition, FLAG, SCALAR).names[0]}, label %{then}, label %{end}{odds}")
        with self._arm(then, end):
            yield
        self._start(end)

    @contextmanager
    def branch(self, condition: Operand) -> Iterator[tuple[AbstractContextManager[None], AbstractContextManager[None]]]:
        """`with f.branch(c) as (then, otherwise):`, followed by `with then:` and `with otherwise:`."""
        then, otherwise, end = self._fresh("then"), self._fresh("else"), self._fresh("end")
        self.append(f"br i1 {conform(self, condition, FLAG, SCALAR).names[0]}, label %{then}, label %{otherwise}")
        yield self._arm(then, end), self._arm(otherwise, end)
        self._start(end)

    def cases(self, index: Value, count: int) -> Iterator[int]:
        """A switch: the body of `for case in f.cases(index, n)` runs for the one case that equals the index, if any."""
        labels, end = [self._fresh("case") for _ in range(count)], self._fresh("end")
        table = " ".join(f"i64 {case}, label %{label}" for case, label in enumerate(labels))
        self.append(f"switch i64 {index.names[0]}, label %{end} [{table}]")
        for case, label in enumerate(labels):
            with self._arm(label, end):
                yield case
        self._start(end)

    @contextmanager
    def loop(self) -> Iterator[Loop]:
        """Repeats until it is left."""
        loop = Loop(self, self._fresh("loop"), self._fresh("end"))
        self.append(f"br label %{loop.top}")
        with self._arm(loop.top, loop.top):
            yield loop
        self._start(loop.end)

    @contextmanager
    def range(self, start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
        counter = self.variable(start)
        with self.loop() as loop:
            index = counter.get()
            loop.leave_if(index >= stop)
            yield index
            counter.set(index + step)

    def each(self, count: int) -> Iterator[Operand]:
        """The body of `for index in f.each(n)` runs for 0 to n − 1: written out if they are few, else as a loop."""
        if count <= MOST_UNROLLED:
            yield from range(count)
        else:
            with self.range(0, count) as index:
                yield index

    def call(self, body: Callable[..., Operand], *operands: Operand, returns: str = INT, inline: bool = False) -> Value:
        """Calls `body(f, *scalars)` as a function of its own, which is emitted the first time."""
        values = [conform(self, it, kind_of(it), SCALAR) for it in operands]
        return self.invoke(Function(self.module, returns), body, values, inline)

    def call_singly(self, body: Callable[..., Operand], *operands: Operand, returns: str = INT) -> Value:
        """The same by one lane after another, where several run together."""
        return self.call(body, *operands, returns=returns)

    def lane_numbers(self) -> Operand:
        return 0

    def invoke(self, blank: "Function", body: Callable[..., Operand], values: list[Value], inline: bool) -> Value:
        """Calls a body, which is emitted into `blank` the first time."""
        symbol, result = self.module.define(blank, body, values, inline), blank.shape.type_of(blank.returns)
        passed = "".join(f", {value.type} {value.names[0]}" for value in values)
        name = self.compute(f"call {result} @{symbol}(ptr %arguments{passed})")
        return Value(self, blank.returns, blank.shape, (name,))

    def emit(self, body: Callable[..., Operand], parameters: list[Value]) -> None:
        result = body(self, *parameters)
        self.finish(0 if result is None else result)

    def text(self, header: str) -> str:
        return "\n".join([f"define {header} {{", *self._entry, *self._body, "unreachable", "}"])


class Module:
    """One kernel: `body(f)` and all it calls. A body that returns nothing returns 0."""

    ENTRY = "kernel"

    def __init__(self, body: Callable[[Function], Operand]) -> None:
        self.arguments: dict[str, tuple[int, str]] = {}
        self.declarations: dict[str, None] = {}
        self.tables: dict[tuple[int, ...], str] = {}
        self._symbols: dict[Hashable, str] = {}
        self._definitions: list[str] = []
        self._emit(Function(self, INT), body, [], f"{INT} @{self.ENTRY}({{}})")

    def index_of(self, name: str, form: str) -> int:
        index, known = self.arguments.setdefault(name, (len(self.arguments), form))
        if known != form:
            raise TypeError(f"The argument {name} is used as both {known} and {form}.")
        return index

    def define(self, blank: Function, body: Callable[..., Operand], values: list[Value], inline: bool) -> str:
        if (key := (body, *[value.type for value in values])) not in self._symbols:
            symbol = self._symbols[key] = f"f{len(self._symbols)}"
            result, inlining = blank.shape.type_of(blank.returns), "alwaysinline" if inline else "noinline"
            self._emit(blank, body, values, f"internal {result} @{symbol}({{}}) {inlining}")
        return self._symbols[key]

    def _emit(self, function: Function, body: Callable[..., Operand], values: list[Value], header: str) -> None:
        function.emit(body, [Value(function, it.kind, it.shape, (f"%x{n}",)) for n, it in enumerate(values)])
        parameters = "ptr %arguments" + "".join(f", {it.type} %x{n}" for n, it in enumerate(values))
        attributes = 'nounwind "min-legal-vector-width"="512" "probe-stack"="inline-asm"'
        self._definitions.append(function.text(f"{header.format(parameters)} {attributes}"))

    def text(self) -> str:
        # Each argument has an alias class of its own, so a store to one array does not force the others to be reread.
        tags = ['!0 = !{!"arrays"}']
        for node in range(1, _FIRST_ARGUMENT_TAG + 2 * len(self.arguments), 2):
            tags += [f'!{node} = !{{!"array {node}", !0, i64 0}}', f"!{node + 1} = !{{!{node}, !{node}, i64 0}}"]
        tables = [
            f"{symbol} = private constant [{len(numbers)} x {INT32}] [{', '.join(f'{INT32} {it:d}' for it in numbers)}]"
            for numbers, symbol in self.tables.items()
        ]
        return "\n".join([*self.declarations, *tables, *self._definitions, *tags])
