"""Keeps from going negative what cannot: a value whose slope at 0 is not negative.

The equations themselves are asked, when a step crosses 0, so this holds for any law and for variables too.
"""

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import at_least, at_most, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.methods.ode.equations import Equations
from jumpchain.engine.simulate.methods.ode.vectors import ROWS, Block, Largest, Numbers, blocks

_MARGIN = 2.0
"""In tolerances: how far below 0 a step's error may take a value."""
_RUNNING_OUT, _NEXT_TO_NOTHING = 2.0**-26, 2.0**-30
"""As shares of the time so far, and of the value's greatest size."""


def has_crossed(block: Block) -> Value:
    """Whether the step at hand ends below 0 by more than its error."""
    new = block["predicted"] + block["correction"]
    crossed: Value = (block["history"] >= 0.0) & (new * block["weights"] < -_MARGIN)
    return crossed


def note_margin(block: Block) -> Value:
    """As a step is accepted. Gives whether it ends below 0 by no more than its error."""
    block["margin"] = margin = where(block["history"] >= 0.0, _MARGIN / block["weights"], 0.0)
    dipped: Value = (block["places"] < 0.0) & (block["places"] >= -margin)
    return dipped


def run_out(f: Function, size: int) -> None:
    """After a stall: a value that would reach 0 in next to no time, and is next to nothing, has run out."""
    numbers = Numbers(f)
    steps = _RUNNING_OUT * ((numbers["origin"] - f.real("start_time")) + numbers["age"]) / numbers["length"]
    for block in blocks(f, size):
        value, rise = block["history"], block["history", 1]
        near = abs(value) <= at_most(steps * abs(rise), _NEXT_TO_NOTHING * block["largest"])
        block["history"] = where(near & ((value > 0.0) ^ (rise > 0.0)), 0.0, value)


class Signs:
    """Its methods are the bodies of functions."""

    def __init__(self, equations: Equations) -> None:
        self._evaluate, self._size = equations.evaluate, equations.size

    def evaluate_clipped(self, f: Function, time: Value) -> Value:
        """A value that runs out may dip below 0, where its root is undefined. Returns whether 0 in its place helps."""
        slopes = Largest(f, self._size)
        for block in blocks(f, self._size):
            block["places"] = where(block["history"] >= 0.0, at_least(block["places"], 0.0), block["places"])
        f.call(self._evaluate, time)
        for block in blocks(f, self._size):
            slopes.add(block["slopes"])
        return slopes.is_finite().to_int()

    def is_barred(self, f: Function, time: Value) -> Value:
        """Whether the step at hand has leapt over a 0 that cannot be crossed, as X/(K + X) invites for a tiny K."""
        barred = f.variable(False)
        for block in blocks(f, self._size):
            block["places"] = where(has_crossed(block), 0.0, block["places"])
        f.call(self._evaluate, time)
        for block in blocks(f, self._size):
            barred.set(barred | (has_crossed(block) & (block["history"] > 0.0) & (block["slopes"] >= 0.0)).any())
            block["places"] = block["predicted"] + block["correction"]
        return barred.to_int()

    def project(self, f: Function, time: Value) -> None:
        """Values that the last step took just below 0 are put back, unless the equations lead there."""
        for block in blocks(f, self._size):
            value = block["history"]
            block["places"] = where((value < 0.0) & (value >= -block["margin"]), 0.0, value)
        f.call(self._evaluate, time)
        for block in blocks(f, self._size):
            dipped, slope = block["places"] != block["history"], block["slopes"]
            block["history"] = where(dipped & (slope >= 0.0), 0.0, block["history"])
            for row in range(1, ROWS):
                block["history", row] = where(dipped & (slope == 0.0), 0.0, block["history", row])
        Numbers(f)["dipped"] = 0.0
