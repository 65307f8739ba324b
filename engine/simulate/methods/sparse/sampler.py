"""What sets the table-driven methods apart: how a family is drawn in proportion to its weight."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.kernel.memory import Arrays


class Draw(NamedTuple):
    family: Value
    """Rounding may give the one past the last, which never fires."""
    ceiling: Value
    """The family's share of the total: its weight, or more."""
    height: Value
    """Uniform below the ceiling. The family fires if its propensity is above that."""


class Sampler(ABC):
    """Emits the weighing and drawing of families. No weights may make the total drift from the sum of the ceilings."""

    tolerance: ClassVar[float]
    """A trial that misses by more than this share of the ceiling is blamed on the bound."""

    most_ahead: ClassVar[int] = 64
    """How many trials may be drawn before they are due: 1 if drawing changes the sampler."""

    def __init__(self, families: int) -> None:
        self.families = families

    @property
    def structure(self) -> int:
        """All that its code depends on."""
        return 0

    @abstractmethod
    def memory(self) -> Arrays: ...

    @abstractmethod
    def clear(self, f: Function) -> None:
        """Makes every weight 0, and leaves no trace of an earlier trajectory."""

    @abstractmethod
    def weigh(self, f: Function, family: Value, weight: Value) -> None:
        """The weight is finite, and neither negative nor −0."""

    @abstractmethod
    def close(self, f: Function) -> Value:
        """Ends a round of weighing, and returns the total."""

    @abstractmethod
    def draw(self, f: Function, random: Value) -> Draw:
        """A family by its weight, from 64 random bits. From a total of 0 it may give any."""
