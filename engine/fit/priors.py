"""Two systems of coordinates for the estimated names: one in which to sample, and one in which to search."""

import math
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy import special

from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.fit.priors import Prior
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.model import Distribution

_IN_SCIPY: dict[str, Callable[..., tuple[str, tuple[float, ...]]]] = {
    "normal": lambda mean, sd: ("norm", (mean, sd)),
    "lognormal": lambda mean, sd: ("lognorm", (sd, 0, math.exp(mean))),
    "laplace": lambda location, scale: ("laplace", (location, scale)),
    "loglaplace": lambda location, scale: ("loglaplace", (1 / scale, 0, math.exp(location))),
    "cauchy": lambda location, scale: ("cauchy", (location, scale)),
    "rayleigh": lambda scale: ("rayleigh", (0, scale)),
    "exponential": lambda mean: ("expon", (0, mean)),
    "gamma": lambda shape, scale: ("gamma", (shape, 0, scale)),
    "beta": lambda a, b: ("beta", (a, b)),
    "poisson": lambda mean: ("poisson", (mean,)),
    "binomial": lambda n, p: ("binom", (n, p)),
    "geometric": lambda mean: ("nbinom", (1, 1 / (1 + mean))),
    "negative_binomial": lambda mean, size: ("nbinom", (size, size / (size + mean))),
}
_LOGARITHMIC = ("loguniform", "lognormal", "loglaplace")
_FARTHEST, _FARTHEST_DISCRETE = 1e-300, 1e-15
_NEAR_ZERO, _LOG_REACH = 1e-4, 40.0


def frozen(law: Distribution) -> Any:
    """SciPy's form of a law that is not uniform. Its statistics are slow to import, and most priors do without."""
    name, arguments = _IN_SCIPY[law.law](*law.arguments)
    return getattr(import_module("scipy.stats"), name)(*arguments)


def _ndtr(z: Floats) -> Floats:
    return np.asarray(special.ndtr(z))


class _Quantiles:
    def __init__(self, name: str, prior: Prior) -> None:
        self._prior, (self._low, self._high) = prior, prior.ends
        if prior.law in _IN_SCIPY:
            law = self._law = frozen(prior)
            edge = math.ceil(self._low) - 1 if prior.discrete else self._low
            self._below, self._above = float(law.cdf(edge)), float(law.sf(self._high))
            self._mass = max(float(law.cdf(self._high)) - self._below, float(law.sf(edge)) - self._above)
            if not self._mass > 0:
                raise JobError(f"The prior of {quote(name)} has no probability within its bounds.")

    def __call__(self, z: Floats) -> Floats:
        """Each tail is worked out from its own end, which keeps it precise."""
        low, high, tail = self._low, self._high, _ndtr(-np.abs(z))
        if self._prior.law == "uniform":
            return np.where(z < 0, low + tail * (high - low), high - tail * (high - low))
        if self._prior.law == "loguniform":
            return np.asarray(np.clip(np.exp(math.log(low) + _ndtr(z) * (math.log(high) - math.log(low))), low, high))
        below, above = self._below + _ndtr(z) * self._mass, self._above + _ndtr(-z) * self._mass
        least = _FARTHEST_DISCRETE if self._prior.discrete else _FARTHEST
        values = np.where(
            below < above, self._law.ppf(np.maximum(below, least)), self._law.isf(np.maximum(above, least))
        )
        return np.asarray(np.clip(values, low, high))


class Priors:
    """In its coordinates z, every prior is the standard normal law, so that a sampler meets no bound and no scale."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.given, self.names = priors, list(priors)
        self._quantiles = [_Quantiles(name, prior) for name, prior in priors.items()]
        self.low, self.high = np.array([prior.ends for prior in priors.values()]).reshape(-1, 2).T

    def values(self, z: Floats) -> Floats:
        """For rows of coordinates."""
        return np.column_stack([quantiles(column) for quantiles, column in zip(self._quantiles, z.T, strict=True)])


class Box:
    """Coordinates x for an optimiser, of about unit scale: the logarithm of what cannot be negative, else the value.

    Where 0 itself is allowed, a small shift keeps it within reach.
    """

    def __init__(self, priors: Priors, counts: Collection[str]) -> None:
        """`counts` are the names that are rounded."""
        self._priors, laws = priors, list(priors.given.values())
        below, middle, above = priors.values(np.array([[-1.0], [0.0], [1.0]]).repeat(len(laws), axis=1))
        self.whole = np.array([name in counts or law.discrete for name, law in priors.given.items()])
        self._logarithmic = (priors.low >= 0) & ~self.whole
        reaches_zero = (priors.low == 0) & [law.law not in _LOGARITHMIC for law in laws]
        self._shift = np.where(reaches_zero, _NEAR_ZERO * above, 0.0)
        spread = np.maximum((self._plain(above) - self._plain(below)) / 2, np.where(self.whole, 1.0, 1e-300))
        self._unit = np.where(self._logarithmic, np.minimum(spread, 1.0), spread)
        self.spread: Floats = spread / self._unit
        """The prior's, about as a standard deviation."""
        reach = np.where(self._logarithmic, _LOG_REACH, 1e6 * spread) / self._unit
        low, high, centre = (self.coordinates(it) for it in (priors.low, priors.high, middle))
        self.bounded = np.isfinite(low) & np.isfinite(high)
        self.low, self.high = (
            np.where(low > -np.inf, low, centre - reach),
            np.where(high < np.inf, high, centre + reach),
        )

    def _plain(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self._logarithmic, np.log(values + self._shift), values)

    def coordinates(self, values: Floats) -> Floats:
        return np.asarray(self._plain(values) / self._unit)

    def values(self, x: Floats) -> Floats:
        plain = x * self._unit
        values = np.where(self._logarithmic, np.exp(plain * self._logarithmic) - self._shift, plain)
        return np.clip(np.where(self.whole, np.floor(values + 0.5), values), self._priors.low, self._priors.high)

    def slopes(self, x: Floats) -> Floats:
        """Of each value by its coordinate."""
        return np.asarray(np.exp(x * self._unit * self._logarithmic) * self._unit)
