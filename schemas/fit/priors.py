"""What is known of an estimated value before the data."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from jumpchain.schemas.base import Positive, Real
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import support, why_impossible
from jumpchain.schemas.language.model import Distribution

_ONLY_PRIORS = {"cauchy": -math.inf, "loglaplace": 0.0, "rayleigh": 0.0}
"""The laws of PEtab that nothing draws from, each with the lower end of its support."""


class Prior(Distribution):
    """Give exactly one law."""

    cauchy: tuple[Real, Positive] | None = None
    """The location and scale."""
    loglaplace: tuple[Real, Positive] | None = None
    """The location and scale of the logarithm."""
    rayleigh: Positive | None = None
    """The scale."""
    bounds: tuple[Real | None, Real | None] | None = None
    """Cuts the law off below and above; null leaves an end open."""

    @property
    def law(self) -> str:
        return next(name for name in (*DISTRIBUTIONS, *_ONLY_PRIORS) if getattr(self, name) is not None)

    @property
    def discrete(self) -> bool:
        return self.law in DISTRIBUTIONS and DISTRIBUTIONS[self.law].discrete

    @property
    def ends(self) -> tuple[float, float]:
        if self.law in _ONLY_PRIORS:
            low, high = _ONLY_PRIORS[self.law], math.inf
        else:
            low, high = (evaluate(it, {}) for it in support(self.draw))
        least, most = self.bounds or (None, None)
        return low if least is None else max(low, least), high if most is None else min(high, most)

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        laws = [*DISTRIBUTIONS, *_ONLY_PRIORS]
        if sum(getattr(self, name) is not None for name in laws) != 1:
            raise InputError(f"Give exactly one of {', '.join(laws)}.")
        if self.law in DISTRIBUTIONS and (why := why_impossible(self.law, self.arguments)):
            raise InputError(why, self.law)
        located = self.law in ("uniform", "normal", "lognormal", "laplace", "cauchy", "loglaplace")
        spreads = self.arguments[1:] if located else self.arguments
        if not self.ends[0] < self.ends[1] or (self.law != "uniform" and min(spreads) == 0):
            raise InputError("This prior leaves no room for more than one value. To fix a value, use 'set'.")
        return self


def _from_text(given: object) -> object:
    """A prior may be written as a draw is: `uniform(0.3, 3)`."""
    if not isinstance(given, str):
        return given
    law, _, rest = given.strip().partition("(")
    try:
        numbers = [float(it) for it in rest.removesuffix(")").split(",")]
    except ValueError:
        raise InputError("A prior is a law with numbers, such as 'uniform(0.3, 3)'.") from None
    return {law.strip(): numbers[0] if len(numbers) == 1 else numbers}


GivenPrior = Annotated[Prior, BeforeValidator(_from_text, json_schema_input_type=Prior | str)]
