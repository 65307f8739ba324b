"""The `monte_carlo` job: the mean of an expression of independent random numbers."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, PositiveCount, Real, Seed, draw_seed
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.kinds.common import Request, Result, Series, Table, table_of
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import TIME, Expression, Number, names, substitute
from jumpchain.schemas.language.parser import check_name, parse
from jumpchain.schemas.language.size import check_formula

SAMPLES = limits.Limit("SAMPLES", 10**12, "samples")
RANDOM_NAMES = limits.Limit("RANDOM_NAMES", 1000, "random numbers in one sample")
_LAWS = ("uniform", "normal", "lognormal")

Pairs = dict[str, tuple[Real, Real]]


class Convergence(Answer):
    """The result that a job with fewer samples would give, at ten sizes for each factor of ten."""

    samples: list[int]
    estimate: Series
    sem: Series


class MonteCarloResult(Result):
    kind: Literal["monte_carlo"]
    seed: int
    stream: int
    """The version of the random streams."""
    samples: int
    estimate: float | None
    """The mean of the samples. For an integral, multiply it by the volume of the ranges."""
    sd: float | None
    """Of the samples, with n − 1 in the denominator."""
    sem: float | None
    ci95: Series
    """By Student's t."""
    convergence: Convergence


class MonteCarloRequest(Request):
    """The mean of an expression of independent random numbers, by sampling."""

    result_schema = MonteCarloResult

    kind: Literal["monte_carlo"] = "monte_carlo"
    expression: str
    uniform: Pairs = Field(default_factory=dict)
    """For each name, the lower and upper end."""
    normal: Pairs = Field(default_factory=dict)
    """For each name, the mean and standard deviation."""
    lognormal: Pairs = Field(default_factory=dict)
    """For each name, the mean and standard deviation of the logarithm."""
    samples: PositiveCount = 1_000_000
    seed: Seed | None = None
    """Drawn and reported if left out."""

    @cached_property
    def laws(self) -> dict[str, tuple[str, float, float]]:
        """Each name's law and its two numbers, sorted, since the order of a JSON object's keys means nothing."""
        return dict(sorted((name, (law, *pair)) for law in _LAWS for name, pair in getattr(self, law).items()))

    @cached_property
    def formula(self) -> Expression:
        with at("expression"):
            formula = parse(self.expression, [*self.laws, "pi"])
        return formula if "pi" in self.laws else substitute(formula, {"pi": Number(math.pi)})

    @property
    def warnings(self) -> list[str]:
        read = set(names(self.formula))
        unread = [name for name in self.laws if name not in read]
        return [f"The expression does not use {listed(unread)}."] * bool(unread)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        SAMPLES.check(self.samples, "samples")
        RANDOM_NAMES.check(sum(len(getattr(self, law)) for law in _LAWS))
        seen: dict[str, str] = {}
        for law in _LAWS:
            for name, pair in getattr(self, law).items():
                with at(law, name):
                    _check_law(name, law, *pair)
                    if seen.setdefault(name, law) != law:
                        raise InputError(f"{quote(name)} is already {seen[name]}.")
        if TIME in names(self.formula):
            raise InputError("There is no time 't' in this kind of job.", "expression")
        formula = self.formula
        with at("expression"):
            check_formula(formula, len(self.normal) + len(self.lognormal))
        if self.seed is None:
            self.seed = draw_seed()
        return self

    @property
    def plots(self) -> dict[str, object]:
        return {"convergence": True}

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        return table_of({column: result["convergence"][column] for column in ("samples", "estimate", "sem")})


def _check_law(name: str, law: str, first: float, second: float) -> None:
    check_name(name)
    if law != "uniform" and second < 0:
        raise InputError("A standard deviation cannot be negative.", 1)
    if law == "uniform" and first > second:
        raise InputError("The lower end must come first.")
    if law == "uniform" and math.isinf(second - first):
        raise InputError("The range is too wide for double precision.")
