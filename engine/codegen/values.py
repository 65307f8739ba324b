"""Values in generated code. Python's operators on them emit instructions."""

import struct
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

REAL, INT, FLAG = "double", "i64", "i1"

Operand = Any
"""A Value, or a Python number that takes the type of the value beside it."""


@dataclass(frozen=True)
class Shape:
    """`copies` registers of `width` lanes each. Instructions alternate between the copies, which hides latency."""

    width: int = 1
    copies: int = 1

    @property
    def lanes(self) -> int:
        return self.width * self.copies

    def type_of(self, kind: str) -> str:
        return kind if self.width == 1 else f"<{self.width} x {kind}>"


SCALAR = Shape()


class Emitter(Protocol):
    def compute(self, instruction: str) -> str:
        """Appends an instruction and returns the name of its result."""

    def declare(self, signature: str) -> None: ...


def _binary(real: str | None, integer: str | None, *, swapped: bool = False) -> Any:
    def operate(self: "Value", other: Operand) -> "Value":
        instruction = real if self.kind == REAL else integer
        if instruction is None:
            raise TypeError(f"A {self.kind} does not take {real or integer}.")
        left, right = unify(other, self) if swapped else unify(self, other)
        kind = FLAG if instruction[1:4] == "cmp" else left.kind
        return left.each(kind, f"{instruction} {left.type} {{}}, {{}}", right)

    return operate


class Value:
    """A real, a 64-bit integer or a flag, in each lane of a shape. A scalar beside a vector is broadcast.

    Integers wrap and compare as signed; `>>` shifts in zeros. `&`, `|` and `~` combine flags, without short cuts.
    """

    __array_ufunc__ = None  # makes NumPy scalars defer to the operators below

    def __init__(self, code: Emitter, kind: str, shape: Shape, names: tuple[str, ...]) -> None:
        self.code, self.kind, self.shape, self._names = code, kind, shape, names

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def type(self) -> str:
        return self.shape.type_of(self.kind)

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", swapped=True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", swapped=True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", swapped=True)
    __truediv__, __rtruediv__ = _binary("fdiv", None), _binary("fdiv", None, swapped=True)
    __and__ = __rand__ = _binary(None, "and")
    __or__ = __ror__ = _binary(None, "or")
    __xor__ = __rxor__ = _binary(None, "xor")
    __lshift__, __rlshift__ = _binary(None, "shl"), _binary(None, "shl", swapped=True)
    __rshift__ = _binary(None, "lshr")
    __lt__, __le__ = _binary("fcmp olt", "icmp slt"), _binary("fcmp ole", "icmp sle")
    __gt__, __ge__ = _binary("fcmp ogt", "icmp sgt"), _binary("fcmp oge", "icmp sge")
    __eq__: Any = _binary("fcmp oeq", "icmp eq")
    __ne__: Any = _binary("fcmp une", "icmp ne")

    def __neg__(self) -> "Value":
        return self.each(REAL, f"fneg {self.type} {{}}") if self.kind == REAL else self.constant(0) - self

    def __invert__(self) -> "Value":
        inverse: Value = self ^ -1
        return inverse

    def __abs__(self) -> "Value":
        return self.intrinsic("fabs")

    def __bool__(self) -> bool:
        raise TypeError("A generated value is not known yet: use `when` or `where`.")

    def constant(self, number: Operand) -> "Value":
        """A number in this value's type and shape."""
        return literal(self.code, number, self.kind, self.shape)

    def each(self, kind: str, template: str, *others: "Value") -> "Value":
        """One instruction for each copy, with the operands' names put into the template."""
        operands = zip(self.names, *[other.names for other in others], strict=True)
        return Value(self.code, kind, self.shape, tuple([self.code.compute(template.format(*it)) for it in operands]))

    def intrinsic(self, name: str, *others: "Value") -> "Value":
        element = "f64" if self.kind == REAL else self.kind
        symbol = f"@llvm.{name}.{element if self.shape.width == 1 else f'v{self.shape.width}{element}'}"
        arity = 1 + len(others)
        self.code.declare(f"{self.type} {symbol}({', '.join([self.type] * arity)})")
        return self.each(self.kind, f"call {self.type} {symbol}({', '.join([self.type + ' {}'] * arity)})", *others)

    def cast(self, instruction: str, kind: str) -> "Value":
        return self.each(kind, f"{instruction} {self.type} {{}} to {self.shape.type_of(kind)}")

    def to_real(self) -> "Value":
        """Integers keep their value, and flags become 1 or 0."""
        if self.kind == FLAG:
            return select(self, 1.0, 0.0)
        return self.cast("sitofp", REAL) if self.kind == INT else self

    def to_int(self) -> "Value":
        """Floats are cut toward zero, and must fit. Flags become 1 or 0."""
        return self if self.kind == INT else self.cast("fptosi" if self.kind == REAL else "zext", INT)

    def spread(self, shape: Shape) -> "Value":
        """This scalar in every lane."""
        if self.shape == shape:
            return self
        if self.shape != SCALAR:
            raise TypeError(f"{self.shape} does not fit {shape}.")
        (name,), vector = self.names, shape.type_of(self.kind)
        if shape.width > 1:
            name = self.code.compute(f"insertelement {vector} poison, {self.kind} {name}, i32 0")
            everywhere = f"{shape.type_of('i32')} zeroinitializer"
            name = self.code.compute(f"shufflevector {vector} {name}, {vector} poison, {everywhere}")
        return Value(self.code, self.kind, shape, (name,) * shape.copies)

    @staticmethod
    def of_lanes(scalars: list["Value"], shape: Shape) -> "Value":
        code, kind, names = scalars[0].code, scalars[0].kind, ["poison"] * shape.copies
        for lane, scalar in enumerate(scalars):
            copy, place = divmod(lane, shape.width)
            inserted = f"insertelement {shape.type_of(kind)} {names[copy]}, {kind} {scalar.names[0]}, i32 {place}"
            names[copy] = code.compute(inserted) if shape.width > 1 else scalar.names[0]
        return Value(code, kind, shape, tuple(names))

    def any(self) -> "Value":
        """Whether this flag is set in some lane."""
        merged, *others = self.names
        for name in others:
            merged = self.code.compute(f"or {self.type} {merged}, {name}")
        if (width := self.shape.width) > 1:
            packed = self.code.compute(f"bitcast {self.type} {merged} to i{width}")
            merged = self.code.compute(f"icmp ne i{width} {packed}, 0")
        return Value(self.code, FLAG, SCALAR, (merged,))

    def packed(self) -> "Value":
        """The flags of one register as the bits of an integer."""
        (name,), packed = self.names, f"i{self.shape.width}"
        mask = Value(self.code, packed, SCALAR, (self.code.compute(f"bitcast {self.type} {name} to {packed}"),))
        return mask.cast("zext", INT)

    def count(self) -> "Value":
        """The number of lanes of one register in which this flag is set."""
        return self.packed().intrinsic("ctpop")

    def high_product(self, other: "Value") -> "Value":
        """The upper 64 bits of the unsigned product of two scalars; `*` gives the lower."""
        product: Value = self.cast("zext", "i128") * other.cast("zext", "i128")
        return product.each("i128", "lshr i128 {}, 64").cast("trunc", INT)

    def shifted(self, places: int, fill: Operand) -> "Value":
        """Each lane takes the one so many places before it, or the scalar `fill`."""
        width, (whole, part) = self.shape.width, divmod(places, self.shape.width)
        registers = [conform(self.code, fill, self.kind, self.shape).names[0]] * (whole + 1) + list(self.names)
        mask = f"<{width} x i32> <{', '.join(f'i32 {width - part + lane}' for lane in range(width))}>"
        pairs = list(pairwise(registers))[: self.shape.copies]
        shuffles = [f"shufflevector {self.type} {low}, {self.type} {high}, {mask}" for low, high in pairs]
        return Value(self.code, self.kind, self.shape, tuple(map(self.code.compute, shuffles)))

    def lane(self, index: int) -> "Value":
        copy, place = divmod(index, self.shape.width)
        name = self.names[copy]
        if self.shape.width > 1:
            name = self.code.compute(f"extractelement {self.type} {name}, i32 {place}")
        return Value(self.code, self.kind, SCALAR, (name,))


def kind_of(operand: Operand) -> str:
    if isinstance(operand, Value):
        return operand.kind
    return FLAG if isinstance(operand, bool | np.bool_) else REAL if isinstance(operand, float) else INT


def literal(code: Emitter, number: Operand, kind: str, shape: Shape = SCALAR) -> Value:
    if kind == REAL:
        text = "0x" + struct.pack(">d", number).hex()
    elif isinstance(number, float):
        raise TypeError(f"{number} is not an {kind}.")
    else:
        text = str((int(number) + 2**63) % 2**64 - 2**63) if kind == INT else "true" if number else "false"
    return Value(code, kind, shape, (text if shape.width == 1 else f"splat ({kind} {text})",) * shape.copies)


def conform(code: Emitter, operand: Operand, kind: str, shape: Shape) -> Value:
    if not isinstance(operand, Value):
        return literal(code, operand, kind, shape)
    if operand.kind != kind:
        raise TypeError(f"A {operand.kind} stands where a {kind} is needed.")
    return operand.spread(shape)


def widest(*operands: Operand) -> Shape:
    return next((it.shape for it in operands if isinstance(it, Value) and it.shape != SCALAR), SCALAR)


def unify(left: Operand, right: Operand) -> tuple[Value, Value]:
    """Two operands, at least one of them a Value, in one type and shape."""
    model, shape = left if isinstance(left, Value) else right, widest(left, right)
    return conform(model.code, left, model.kind, shape), conform(model.code, right, model.kind, shape)


def select(condition: Value, then: Operand, otherwise: Operand) -> Value:
    kind = kind_of(otherwise if isinstance(otherwise, Value) else then)
    shape = widest(condition, then, otherwise)
    flag = conform(condition.code, condition, FLAG, shape)
    first, second = (conform(condition.code, it, kind, shape) for it in (then, otherwise))
    return flag.each(kind, f"select {flag.type} {{}}, {first.type} {{}}, {first.type} {{}}", first, second)
