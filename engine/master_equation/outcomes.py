"""Generated code that sums over the draws of a random firing, by making it again for each of their values.

The values count through like an odometer: the last draw first, each from its mean upward and then downward until what
is left is below the rounding error. So a draw may depend on earlier ones, or be made by an event that they set off.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.elementary import exp
from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.lanes import NAN, floor, where
from jumpchain.engine.codegen.scope import Definitions, Scope, Slot
from jumpchain.engine.codegen.values import INT, Value
from jumpchain.schemas.language.draws import is_valid, log_density, mean, support
from jumpchain.schemas.language.expression import Call

_MOST_DRAWS = 64
_NEGLIGIBLE = 2.0**-60
_VALUE, _STEP, _START, _LOW, _HIGH, _CHANCE, _CHANCE_BEFORE, _WEIGHT, _COLUMNS = range(9)
_MADE, _CHOSEN = range(2)
"""How many draws this firing has made, and for how many the value is set."""


def memory() -> dict[str, NDArray[np.generic]]:
    """Level 0 of `wheels` stands for no draw."""
    return {"wheels": np.ones((_MOST_DRAWS + 1, _COLUMNS)), "odometer": np.zeros(2, np.int64)}


def _wheel(f: Function, level: Value) -> Array:
    return f.array("wheels").at(level * _COLUMNS)


def draw(f: Function, name: str, arguments: list[Value]) -> Value:
    """The value of the firing's next draw in the present outcome. It is NaN if that is impossible."""
    law, odometer, value = (
        Call(name, tuple(map(Slot, range(len(arguments))))),
        f.array("odometer", INT),
        f.variable(NAN),
    )

    def at(x: Value) -> Scope:
        return Scope(Definitions(), [*arguments, x].__getitem__, f.array("constants").load, 0.0)

    with f.when(at(value).holds(is_valid(law)) & (odometer[_MADE] < _MOST_DRAWS)):
        level = odometer[_MADE] = odometer[_MADE] + 1
        wheel = _wheel(f, level)
        with f.when(level > odometer[_CHOSEN]):
            odometer[_CHOSEN], wheel[_STEP] = level, 1.0
            wheel[_VALUE] = wheel[_START] = floor(at(value).value(mean(law)))
            wheel[_LOW], wheel[_HIGH] = map(at(value).value, support(law))
        value.set(wheel[_VALUE])
        wheel[_CHANCE] = exp(at(value.get()).value(log_density(law, Slot(len(arguments)))))
        wheel[_WEIGHT] = _wheel(f, level - 1)[_WEIGHT] * wheel[_CHANCE]
    return value.get()


def probability(f: Function) -> Value:
    """The probability of the outcome just made."""
    return _wheel(f, f.array("odometer", INT)[_MADE])[_WEIGHT]


@contextmanager
def each(f: Function) -> Iterator[None]:
    """A loop whose body makes the firing once."""
    odometer = f.array("odometer", INT)
    odometer[_CHOSEN] = 0
    with f.loop() as outcomes:
        odometer[_MADE] = 0
        yield
        with f.loop() as carrying:
            outcomes.leave_if(odometer[_CHOSEN] == 0)
            wheel = _wheel(f, odometer[_CHOSEN])
            rising, value = wheel[_STEP] > 0.0, wheel[_VALUE]
            matters = (wheel[_WEIGHT] >= _NEGLIGIBLE) | (~rising & (wheel[_CHANCE] > wheel[_CHANCE_BEFORE]))
            goes_on = matters & where(rising, value < wheel[_HIGH], value > wheel[_LOW])
            turns = ~goes_on & rising & (wheel[_START] > wheel[_LOW])
            wheel[_CHANCE_BEFORE] = where(turns, 0.0, wheel[_CHANCE])
            wheel[_VALUE] = where(turns, wheel[_START] - 1.0, value + wheel[_STEP])
            wheel[_STEP] = where(turns, -1.0, wheel[_STEP])
            carrying.leave_if(goes_on | turns)
            odometer[_CHOSEN] = odometer[_CHOSEN] - 1
