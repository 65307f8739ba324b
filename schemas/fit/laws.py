"""The law of a measured column given the state, as `observe` writes it."""

from dataclasses import dataclass

import numpy as np

from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.fit.observations import Observations
from jumpchain.schemas.language import draws
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Call, Expression, Number, call, names, render, substitute
from jumpchain.schemas.language.parser import parse

_EXACTLY = parse("log(abs(x - value) <= 1e-9*abs(x))")
_THROUGH_EXP = parse("if(x > 0, density - log(x), log(0))")
_IF_VALID = parse("if(valid, density, log(0))")


@dataclass(frozen=True)
class Law:
    """A draw, the exponential of one, or a value that is seen exactly."""

    family: str | None
    arguments: tuple[Expression, ...]
    logarithmic: bool = False
    """Whether it is the measurement's logarithm that follows the family."""

    @classmethod
    def of(cls, expression: Expression) -> "Law":
        found = draws.draws_in([expression])
        if not found:
            return cls(None, (expression,))
        draw = found[0]
        if len(found) == 1 and expression == draw:
            return cls(draw.op, draw.args)
        if len(found) == 1 and expression == call("exp", draw) and not DISTRIBUTIONS[draw.op].discrete:
            return cls(draw.op, draw.args, logarithmic=True)
        raise InputError(
            "A measurement is one distribution, such as 'normal(2*X + 1, 0.5)', or exp() of a continuous one. "
            "Move the arithmetic into its arguments."
        )

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys(name for it in self.arguments for name in names(it)))

    def log_density(self, x: Expression, counting: bool) -> Expression:
        """−∞ for impossible arguments. Unless `counting`, a binomial's number of trials may be any real."""
        if self.family is None:
            return substitute(_EXACTLY, {"x": x, "value": self.arguments[0]})
        draw = checked = Call(self.family, self.arguments)
        if self.family == "binomial" and not counting:
            checked = call(self.family, call("floor", self.arguments[0]), self.arguments[1])
        density = draws.log_density(draw, call("log", x) if self.logarithmic else x)
        if self.logarithmic:
            density = substitute(_THROUGH_EXP, {"x": x, "density": density})
        return substitute(_IF_VALID, {"valid": draws.is_valid(checked), "density": density})

    def check(self, column: str, data: Observations) -> None:
        """Refuses what no state could explain."""
        values, seen = data.measured[column], ~np.isnan(data.measured[column])
        for name in data.covariates.keys() & self.reads:
            for row in np.flatnonzero(seen & np.isnan(data.covariates[name]))[:1]:
                detail = f"{quote(name)} is missing in {data.describe(row)}, and {quote(column)} needs it."
                raise InputError(detail, "data", name, int(data.places[row]))
        if self.family is None:
            return
        if not self.reads and (why := draws.why_impossible(self.family, [evaluate(it, {}) for it in self.arguments])):
            raise InputError(why, "observe", column)
        family, positive = DISTRIBUTIONS[self.family], self.logarithmic or self.family == "lognormal"
        rules = {
            "whole counts": family.discrete & (values != np.floor(values)),
            "positive values": positive & (values <= 0),
            "values of 0 or more": (family.low == "0") & (values < 0),
        }
        for rule, broken in rules.items():
            for row in np.flatnonzero(seen & broken)[:1]:
                law = render(Call(self.family, self.arguments))
                detail = f"{quote(f'exp({law})' if self.logarithmic else law)} gives only {rule}"
                raise InputError(f"{detail}, unlike {data.describe(row)}.", "data", column, int(data.places[row]))

    @property
    def is_exact(self) -> bool:
        return self.family is None or (self.family in ("normal", "laplace") and self.arguments[1] == Number(0.0))
