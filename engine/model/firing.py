"""What a firing may do to the state, as formulas that take generated values and NumPy arrays alike."""

from functools import reduce
from operator import and_

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.codegen.lanes import Lanes, is_finite
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.model.program import Assignments
from jumpchain.schemas.base import LARGEST_COUNT


def overflows(count: Lanes, change: Lanes) -> Lanes:
    """Whether a change would take a count past the whole numbers that a double holds."""
    return count > float(LARGEST_COUNT) - change


def assigned(scope: Scope, assignments: Assignments, counts: int) -> tuple[dict[int, Lanes], Lanes]:
    """What one or more assignments store, all reading the state from before, and whether they may.

    The first `counts` slots must stay whole, but are forgiven rounding noise: 0.1 × 30 is 3.
    """
    values, possible = {}, []
    for slot, expression in assignments:
        values[slot] = value = scope.value(expression)
        if slot < counts:
            values[slot] = count = nearest_whole(value) + 0.0
            possible += [abs(value - count) <= 1e-9 + count * 2.0**-50, count >= 0.0, ~overflows(count, 0.0)]
        else:
            possible.append(is_finite(value))
    return values, reduce(and_, possible)
