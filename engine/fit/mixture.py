"""Mixtures of Student's t laws, fitted to a sample, from which a sampler proposes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jumpchain.schemas.floats import Floats

_FREEDOM, _DEFENSIVE = 7.0, 0.04
_MOST_COMPONENTS, _STEPS, _MOST_POINTS = 5, 15, 5000


def log_standard_normal(z: Floats) -> Floats:
    return np.asarray(-0.5 * ((z * z).sum(axis=1) + z.shape[1] * math.log(2 * math.pi)))


class Mixture(NamedTuple):
    """A small share is the standard normal law, the prior, which bounds the importance weights (Hesterberg, 1995)."""

    shares: Floats
    means: Floats
    factors: Floats
    """Cholesky's, of each covariance."""

    def distances(self, z: Floats) -> tuple[Floats, Floats]:
        """By component: each point's squared distance, and the logarithm of its share over its volume."""
        whitened = (z - self.means[:, None]) @ np.linalg.inv(self.factors).transpose(0, 2, 1)
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return (whitened * whitened).sum(axis=2), (np.log(self.shares) - volumes)[:, None]

    def log_density(self, z: Floats) -> Floats:
        (squares, heights), size = self.distances(z), z.shape[1]
        constant = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)
        own = np.logaddexp.reduce(heights - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)) + constant
        return np.asarray(np.logaddexp(own + math.log(1 - _DEFENSIVE), log_standard_normal(z) + math.log(_DEFENSIVE)))

    def steps(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The means of components picked at random, and normal steps with their covariances."""
        picked, noise = (
            random.choice(len(self.shares), count, p=self.shares),
            random.normal(size=(count, self.means.shape[1])),
        )
        for component, factor in enumerate(self.factors):
            noise[picked == component] = noise[picked == component] @ factor.T
        return self.means[picked], noise

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        means, steps = self.steps(count, random)
        own = means + steps * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        return np.where(random.random((count, 1)) < _DEFENSIVE, random.normal(size=own.shape), own)


def fitted(z: Floats, weights: Floats, random: np.random.Generator) -> Mixture:
    """By expectation and maximisation, with as many components as pay twice Akaike's penalty."""
    z, weights = z[kept := np.flatnonzero(weights > 0)[:_MOST_POINTS]], weights[kept] / weights[kept].sum()
    distinct = np.bincount(np.unique(z[:, 0], return_inverse=True)[1], weights)
    size, effective = z.shape[1], 1 / float(distinct @ distinct)
    each, best = (size + 1) * (size + 2) / 2, _maximised(z, weights[None], effective)
    whitened, score = z @ np.linalg.inv(best.factors[0]).T, -math.inf
    for count in range(1, min(_MOST_COMPONENTS, int(effective / (4 * size + 8))) + 1):
        seeds = whitened[random.choice(len(z), count, p=weights)]
        nearest = ((whitened - seeds[:, None]) ** 2).sum(axis=2).argmin(axis=0)
        owned = (nearest == np.arange(count)[:, None]) * weights
        for _ in range(_STEPS if count > 1 else 1):
            mixture = _maximised(z, owned[owned.sum(axis=1) > 1e-9], effective)
            squares, heights = mixture.distances(z)
            totals = np.logaddexp.reduce(logs := heights - squares / 2)
            owned = np.exp(logs - totals) * weights
        if (own := effective * float(weights @ totals) - 2 * each * len(mixture.shares)) > score:
            best, score = mixture, own
    return best


def _maximised(z: Floats, owned: Floats, effective: float) -> Mixture:
    """A component with few members borrows from the spread of all, so that it cannot shrink to a point or a plane."""
    shares, size = owned.sum(axis=1), z.shape[1]
    means = owned @ z / shares[:, None]
    deviations = z - means[:, None]
    covariances = (deviations.transpose(0, 2, 1) * owned[:, None]) @ deviations / shares[:, None, None]
    pooled = np.tensordot(shares, covariances, 1)
    variances = np.diag(pooled) + 1e-20 + (effective < 2) * 1e-2
    borrowed = (size / (size + effective * shares))[:, None, None]
    ridge = np.diag(variances) * (1e-8 + (effective < 2 * size) * 0.3)
    return Mixture(
        shares / shares.sum(), means, np.linalg.cholesky((1 - borrowed) * covariances + borrowed * pooled + ridge)
    )
