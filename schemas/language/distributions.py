"""The one list of distributions, for drawn values, draws in jumps and delays, priors and measurement noise.

Each fact is a formula of the language, so it can be worked out in any arithmetic: `draws` turns them into expressions.
The samplers are in `engine.model.draws`.
"""

import math
from dataclasses import dataclass

_NEVER = "log(0)"
_INFINITY = "1/0"
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Family:
    arguments: tuple[str, ...]
    condition: str
    """When finite arguments are valid."""
    rule: str
    """The condition in words."""
    mean: str
    log_density: str
    """At an `x` within the support, with all constants. Of a discrete law, the log of the probability."""
    low: str = f"-{_INFINITY}"
    high: str = _INFINITY
    """The ends of the support."""
    discrete: bool = False
    """Whether it takes only whole values."""
    certain: str = "0"
    """When it has no spread. It is then its mean, with probability 1."""


def _times_log(factor: str, logarithm: str) -> str:
    """A product that is 0 when the factor is, though the logarithm be infinite."""
    return f"if({factor} == 0, 0, ({factor})*{logarithm})"


# The log of size·(size + 1)···(size + x − 1)/size^x. For a large size, log-gammas would cancel to noise.
_LOG_RISING = """if(size < 1e5, lgamma(x + size) - lgamma(size) - x*log(size),
    (size + x - 0.5)*log1p(x/size) - x - x/(12*size*(size + x)))"""

DISTRIBUTIONS = {
    "uniform": Family(
        ("a", "b"), "a <= b", "The lower end must come first", "(a + b)/2", "-log(b - a)", "a", "b", certain="a == b"
    ),
    "loguniform": Family(
        ("a", "b"),
        "0 < a and a <= b",
        "The ends must be positive, and the lower must come first",
        "if(a == b, a, (b - a)/(log(b) - log(a)))",
        "-log(x) - log(log(b) - log(a))",
        "a",
        "b",
        certain="a == b",
    ),
    "normal": Family(
        ("mean", "sd"),
        "sd >= 0",
        "A standard deviation cannot be negative",
        "mean",
        f"-0.5*((x - mean)/sd)^2 - log(sd) - {_LOG_ROOT_TWO_PI}",
        certain="sd == 0",
    ),
    "lognormal": Family(
        ("mean", "sd"),
        "sd >= 0",
        "A standard deviation cannot be negative",
        "exp(mean + sd*sd/2)",
        f"if(x == 0, {_NEVER}, -0.5*((log(x) - mean)/sd)^2 - log(x) - log(sd) - {_LOG_ROOT_TWO_PI})",
        "0",
        certain="sd == 0",
    ),
    "laplace": Family(
        ("location", "scale"),
        "scale >= 0",
        "The scale cannot be negative",
        "location",
        "-abs(x - location)/scale - log(2*scale)",
        certain="scale == 0",
    ),
    "exponential": Family(
        ("mean",), "mean >= 0", "The mean cannot be negative", "mean", "-x/mean - log(mean)", "0", certain="mean == 0"
    ),
    "gamma": Family(
        ("shape", "scale"),
        "shape >= 0 and scale >= 0",
        "The shape and the scale cannot be negative",
        "shape*scale",
        f"{_times_log('shape - 1', 'log(x/scale)')} - x/scale - log(scale) - lgamma(shape)",
        "0",
        certain="shape == 0 or scale == 0",
    ),
    "beta": Family(
        ("a", "b"),
        "a > 0 and b > 0",
        "Both shapes must be positive",
        "a/(a + b)",
        f"{_times_log('a - 1', 'log(x)')} + {_times_log('b - 1', 'log1p(-x)')} + lgamma(a + b) - lgamma(a) - lgamma(b)",
        "0",
        "1",
    ),
    "poisson": Family(
        ("mean",),
        "mean >= 0 and mean <= 1e15",
        "The mean must be from 0 to 1e15",
        "mean",
        f"{_times_log('x', 'log(mean)')} - mean - lgamma(x + 1)",
        "0",
        discrete=True,
    ),
    "binomial": Family(
        ("n", "p"),
        f"n >= 0 and n <= {2**53} and n == floor(n) and p >= 0 and p <= 1",
        "The number of trials must be a whole count, and the probability from 0 to 1",
        "n*p",
        f"lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1) + {_times_log('x', 'log(p)')}"
        f" + {_times_log('n - x', 'log1p(-p)')}",
        "0",
        "n",
        discrete=True,
    ),
    "geometric": Family(
        ("mean",),
        "mean >= 0 and mean <= 1e15",
        "The mean must be from 0 to 1e15",
        "mean",
        f"-{_times_log('x', 'log1p(1/mean)')} - log1p(mean)",
        "0",
        discrete=True,
    ),
    "negative_binomial": Family(
        ("mean", "size"),
        "mean >= 0 and mean <= 1e15 and size > 0",
        "The mean must be from 0 to 1e15, and the size positive",
        "mean",
        f"{_LOG_RISING} - lgamma(x + 1) + {_times_log('x', 'log(mean)')} - (size + x)*log1p(mean/size)",
        "0",
        discrete=True,
    ),
}
