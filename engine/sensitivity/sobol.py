"""Sobol's indices by the design and estimators of Saltelli et al. (2010), as SciPy has them.

The sequence is worked through in blocks, and only sums are kept. Where a model has noise of its own, the indices are
those of its mean: the noise is measured between replicates, and taken out of each variance.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.draws import mean
from jumpchain.schemas.language.model import Distribution

GROUPS = 8
"""Independent scramblings. The intervals come from leaving one out; stretches of one sequence would err together."""

_LAWS: dict[str, Callable[..., Any]] = {
    "uniform": lambda a, b: stats.uniform(a, b - a),
    "loguniform": stats.loguniform,
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=math.exp(mean)),
    "laplace": stats.laplace,
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": stats.beta,
    "poisson": stats.poisson,
    "binomial": stats.binom,
    "geometric": lambda mean: stats.nbinom(1, 1 / (1 + mean)),
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
}
_BITS = 30


def _quantiles(law: Distribution, shares: Floats) -> Floats:
    """SciPy has none for a law without spread."""
    with np.errstate(all="ignore"):
        found = _LAWS[law.law](*law.arguments).ppf(shares)
    return np.where(np.isnan(found), evaluate(mean(law.draw), {}), found)


def design(laws: Sequence[Distribution], seed: Sequence[int], first: int, count: int) -> Floats:
    """Rows of the matrices A, B, and A with each input in turn from B: by matrix, input and row."""
    sequence = stats.qmc.Sobol(2 * len(laws), bits=_BITS, rng=np.random.default_rng(seed))
    shares = (sequence.fast_forward(first) if first else sequence).random(count).T + 2.0 ** -(_BITS + 1)
    quantiles = [_quantiles(law, row) for law, row in zip([*laws, *laws], shares, strict=True)]
    a, b = np.reshape(quantiles, (2, len(laws), count))
    return np.array([a, b, *np.where(np.eye(len(laws), dtype=bool)[:, :, None], b, a)])


def block_sums(values: Floats) -> Record:
    """From outputs by matrix, row, replicate and column. B's noise must be independent of the others'."""
    matrices, rows, replicates, columns = values.shape
    means = values.mean(axis=2).swapaxes(1, 2)
    a, b, mixed = means[0], means[1], means[2:]
    found = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": mixed}, n=rows)
    variance = means[:2].var(axis=(0, 2))
    first, total = (
        np.reshape(it, (columns, matrices - 2)).T * variance for it in (found.first_order, found.total_order)
    )
    noise = np.zeros(columns)
    if replicates > 1:
        noise = values[:2].var(axis=2, ddof=1).mean(axis=(0, 1))
        total -= (values[2:] - values[0]).var(axis=2, ddof=1).mean(axis=1) / (2 * replicates)
    # SciPy gives 0 where A and B happen to be flat in this block, though the mixed rows need not be.
    total += np.where(variance == 0, ((mixed - a) ** 2).mean(axis=2) / 2, 0.0)
    spread = {"mean": means[:2].mean(axis=(0, 2)), "variance": variance - noise / replicates, "noise": noise}
    return spread | {"first": first, "total": total, "shift": (mixed - a).mean(axis=2)}


def about(sums: Record, centre: Floats) -> Record:
    """A block's sums about a centre that all blocks share, so that they can be added up."""
    offset = sums["mean"] - centre
    return sums | {
        "mean": offset,
        "variance": sums["variance"] + offset**2,
        "first": sums["first"] + offset * sums["shift"],
    }


class Indices(NamedTuple):
    """By column. An index is by input first, and its interval has the two ends last."""

    mean: Floats
    variance: Floats
    intrinsic_share: Floats
    first_order: tuple[Floats, Floats]
    total: tuple[Floats, Floats]


def indices(groups: Sequence[Record], blocks: int, centre: Floats) -> Indices:
    """Each group is the sum of so many blocks."""
    each = {name: np.array([group[name] for group in groups]) / blocks for name in groups[0]}
    count = len(groups)
    whole = {name: it.mean(axis=0) for name, it in each.items()}
    rests = {name: (count * whole[name] - it) / (count - 1) for name, it in each.items()}

    def estimates(sums: Record) -> tuple[Floats, Floats]:
        offset, variance = sums["mean"][..., None, :], (sums["variance"] - sums["mean"] ** 2)[..., None, :]
        variance = np.where(variance > 1e-24 * (centre + offset) ** 2, variance, np.nan)
        return (sums["first"] - offset * sums["shift"]) / variance, sums["total"] / variance

    found = []
    for value, jackknife in zip(estimates(whole), estimates(rests), strict=True):
        reach = stats.t.ppf(0.975, count - 1) * math.sqrt(count - 1) * jackknife.std(axis=0)
        reach = np.where(np.isnan(reach) & ~np.isnan(value), np.inf, reach)
        low, high = np.maximum(value - reach, np.minimum(value, 0)), np.minimum(value + reach, np.maximum(value, 1))
        found.append((value, np.stack([low, high], axis=-1)))
    variance = np.maximum(whole["variance"] - whole["mean"] ** 2, 0.0)
    return Indices(centre + whole["mean"], variance, whole["noise"] / (whole["noise"] + variance), *found)
