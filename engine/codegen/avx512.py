"""Instructions that only AVX-512 has. Code that uses them gives the same bits as the code for other processors."""

from collections.abc import Sequence

from jumpchain.engine.codegen.jit import host_has
from jumpchain.engine.codegen.values import REAL, Value, kind_of, literal

LONGEST_LOOKUP = 16
_WIDTH = 8


def serves(x: object) -> bool:
    """Whether this is a generated value in AVX-512's registers, and not in several narrower ones."""
    return isinstance(x, Value) and x.shape.width == _WIDTH and host_has("avx512f")


def looked_up(table: Sequence[float], index: Value) -> Value:
    """For each lane, an entry of a short table of reals or of integers."""
    kind, padded = kind_of(table[0]), [*table, *[table[-1]] * (LONGEST_LOOKUP - len(table))]
    vector, entries = index.shape.type_of(kind), [f"{kind} {literal(index.code, it, kind).names[0]}" for it in padded]
    low, high = (f"{vector} <{', '.join(half)}>" for half in (entries[:_WIDTH], entries[_WIDTH:]))
    symbol = f"{vector} @llvm.x86.avx512.vpermi2var.{'pd' if kind == REAL else 'q'}.512"
    index.code.declare(f"{symbol}({vector}, {index.type}, {vector})")
    return index.each(kind, f"call {symbol}({low}, {index.type} {{}}, {high})")


def signed_shift(x: Value, places: int) -> Value:
    """A shift to the right that keeps the sign."""
    return x.each(x.kind, f"ashr {x.type} {{}}, {{}}", x.constant(places))


def shifted_in(high: int, x: Value, places: int) -> Value:
    """A shift to the right that brings in the lowest bits of `high`."""
    return x.constant(high).intrinsic("fshr", x, x.constant(places))
