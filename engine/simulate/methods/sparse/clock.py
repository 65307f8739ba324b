"""The times of trials, with no logarithm for each.

While the total rate stays, the n-th trial comes at origin − log(u₁·…·uₙ)/total. So the clock multiplies uniform
numbers, and the time is worked out only when it is needed. Reading it changes nothing, so nor does the grid.
"""

from jumpchain.engine.codegen.elementary import negated_log
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import at_least, at_most, from_bits, where
from jumpchain.engine.codegen.values import Operand, Value

WORDS = 3
_MOST_HALVINGS = 900
_HALVINGS_PER_UNIT = 1.44  # a little under 1/ln 2


class Clock:
    """The clock of the trials, held in registers from the array `clock` until `save`."""

    def __init__(self, f: Function) -> None:
        self._stored = f.array("clock")
        self._origin, self.product, self.total = (f.variable(self._stored[word]) for word in range(WORDS))
        self._threshold = f.variable(1.0)

    def save(self, product: Value | None = None) -> None:
        for word, variable in enumerate((self._origin, self.product if product is None else product, self.total)):
            self._stored[word] = variable

    def time_at(self, product: Value) -> Value:
        time: Value = where(product < 1.0, self._origin + negated_log(product) / self.total, self._origin)
        return time

    @property
    def time(self) -> Value:
        return self.time_at(self.product.get())

    def restart(self, time: Value, total: Operand) -> None:
        self.total.set(total)
        self._origin.set(time)
        self.product.set(1.0)

    def rewind(self, time: Value) -> None:
        """Restarts at the present time if the product is about to underflow."""
        spent = self.product < 2.0**-_MOST_HALVINGS
        self._origin.set(where(spent, time, self._origin))
        self.product.set(where(spent, 1.0, self.product))

    def set_alarm(self, time: Value) -> None:
        halvings = at_least(at_most((time - self._origin) * self.total * _HALVINGS_PER_UNIT, 1.0 * _MOST_HALVINGS), 0.0)
        self._threshold.set(from_bits((1023 - halvings.to_int()) << 52))

    @property
    def rings(self) -> Value:
        """Whether the alarm's time may have passed. It can ring early, and does whenever `rewind` is due."""
        rings: Value = self.product < self._threshold
        return rings
