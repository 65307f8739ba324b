"""The posterior and the evidence, by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

A filter's estimate stands in for the likelihood, which leaves the posterior exact (Duan and Fulop, 2015). A small pilot
population goes from the prior to the posterior, and learns its shape and the particles that it needs. The population
that is reported starts from a mixture fitted to the pilot, and so has only a short way to go, at a fixed effort.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from jumpchain.engine.fit import diagnostics
from jumpchain.engine.fit.inference import Inference, Next, empty, log_mean
from jumpchain.engine.fit.mixture import Mixture, fitted, log_standard_normal
from jumpchain.engine.fit.study import Round
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats, Integers

_PILOT, _LEAST, _EACH_NAME = 256, 600, 30
_KEPT_SHARE, _MOST_STAGES = 0.5, 200
_MIXED, _WANTED_SHARE = 0.5, 0.7
"""The correlation with its past that a stage may leave, and the share of the draws that should be effective."""
_VARIANCE, _EVENTS_IN_A_PASS, _TUNED_MEMBERS = 0.8, 3e7, 8
_ENOUGH_WEIGHTS = 100


@dataclass(eq=False)
class Posterior(Inference):
    """At each stage the target is reference^(1 − power) × (prior × likelihood)^power, in the priors' coordinates."""

    reference: list[Floats] = field(default_factory=list)
    """A Mixture, or in the pilot nothing, for the prior."""
    proposal: list[Floats] = field(default_factory=list)
    power: float = 0.0
    stages: int = 0
    log_evidence: float = 0.0
    evidence_variance: float = 0.0
    log_weights: Floats = field(default_factory=empty)
    """Of all independent proposals after the pilot, which are an importance sample."""
    before: Floats = field(default_factory=empty)
    """The positions when the stage's moves began."""
    families: Floats = field(default_factory=empty)
    """Each member's ancestor at the last resampling, and at the one before."""
    sweeps: int = 0
    leaping: float = 0.9
    """The share of proposals that are independent; the others walk."""
    tuned_with: int = 0
    pilot: Record = field(default_factory=dict)
    """Its summary, for partial results."""

    def _size(self) -> int:
        least = _EACH_NAME * len(self.study.priors.names)
        return max(self.study.samples, _LEAST, least) if self.reference else max(_PILOT, least)

    def begin(self) -> Round:
        return self.scatter(10 + 3 * len(self.study.priors.names), self._temper)

    def candidates(self) -> tuple[Floats, Floats]:
        z = self.random().normal(size=(self._size(), len(self.study.priors.names)))
        return z, self.study.priors.values(z)

    def _log_reference(self, z: Floats) -> Floats:
        return Mixture(*self.reference).log_density(z) if self.reference else log_standard_normal(z)

    def _gains(self, z: Floats, heights: Floats) -> Floats:
        return heights + log_standard_normal(z) - self._log_reference(z)

    def _temper(self) -> Next:
        gains, random = self._gains(self.positions, self.heights), self.random()
        step = 1 - self.power if self.stages >= _MOST_STAGES else _longest_step(gains, 1 - self.power)
        self.power, self.stages = 1.0 if step == 1 - self.power else self.power + step, self.stages + 1
        gained, error = log_mean(step * gains)
        self.log_evidence, self.evidence_variance = self.log_evidence + gained, self.evidence_variance + error**2
        weights = _normalised(step * gains)
        self.proposal = list(fitted(self.positions, weights, random))
        chosen = _systematic(weights, self._size(), random)
        parents = np.unique(self.positions[:, 0], return_inverse=True)[1]
        earlier = self.families[0] if self.families.size else parents
        self.families = np.array([parents[chosen], earlier[chosen]])
        self.before = self.positions = self.positions[chosen]
        self.heights, self.sweeps, self.tuned_with = self.heights[chosen], 0, self.particles
        self.progress = 0.5 + 0.25 * self.power if self.reference else 0.4 * max(self.power**0.25, 1 - 0.9**self.stages)
        if self.reference:
            return self._sweep()
        members = self.study.priors.values(self.positions[:_TUNED_MEMBERS])
        return self.tune(
            members, 8 if self.power == 1 else 4, _VARIANCE / self.power**2, _EVENTS_IN_A_PASS, self._refresh
        )

    def _refresh(self) -> Next:
        """Estimates that were lucky with fewer particles would hold the pilot back."""
        if self.particles < 1.5 * self.tuned_with:
            return self._sweep()
        return self.ask(self.study.priors.values(self.positions), self._refreshed)

    def _refreshed(self, answers: Record) -> Next:
        self.heights = np.where(answers["log_likelihood"] > -np.inf, answers["log_likelihood"], self.heights)
        return self._sweep()

    def _sweep(self) -> Round:
        random, proposal, (size, names) = self.random(), Mixture(*self.proposal), self.positions.shape
        scales = 2.38 / math.sqrt(names) * np.exp(random.uniform(math.log(0.15), math.log(1.2), (size, 1)))
        leaps = np.asarray(random.random(size) < self.leaping)
        walked = self.positions + scales * proposal.steps(size, random)[1]
        z = np.where(leaps[:, None], proposal.draw(size, random), walked)
        self.errand = {"proposed": z, "leaps": leaps, "reach": np.minimum(scales[:, 0] ** 2 / 2, 1.0)}
        return self.ask(self.study.priors.values(z), self._swept)

    def _swept(self, answers: Record) -> Next:
        z, leaps, heights = self.errand["proposed"], self.errand["leaps"], answers["log_likelihood"]
        proposal = Mixture(*self.proposal)

        def merit(z: Floats, heights: Floats) -> Floats:
            target = self._log_reference(z) + self.power * self._gains(z, heights)
            return target - np.where(leaps, proposal.log_density(z), 0.0)

        taken = np.log(self.random().random(len(z))) < merit(z, heights) - merit(self.positions, self.heights)
        self.positions, self.heights = (
            np.where(taken[:, None], z, self.positions),
            np.where(taken, heights, self.heights),
        )
        if self.reference:
            logs = heights + log_standard_normal(z) - proposal.log_density(z)
            self.log_weights = np.append(self.log_weights, logs[leaps])
        elif taken.any():
            self.allow_for(answers["busiest"][taken])
        leapt, walked = (taken[leaps].sum() + 0.5) / (leaps.sum() + 1), (taken * self.errand["reach"])[~leaps]
        self.leaping = float(np.clip(leapt / (leapt + (walked.sum() + 0.1) / (len(walked) + 1)), 0.1, 0.9))
        self.sweeps += 1
        return self._sweep() if self._must_mix() else self._after_moves()

    def _must_mix(self) -> bool:
        names = self.positions.shape[1]
        memory = np.nan_to_num(np.diag(np.corrcoef(self.before.T, self.positions.T), names), nan=1.0)
        if self.reference and self.power == 1:
            self.progress += 0.2 * (0.9 - self.progress)
            return self.sweeps < 20 + 5 * names and self._effective_share() < _WANTED_SHARE
        return self.sweeps < 6 + 3 * names and bool(memory.mean() > _MIXED)

    def _effective_share(self) -> float:
        """Members of one family are correlated, which shows in the variance of its sum (Chan and Lai, 2013)."""
        deviations, size = self.positions - self.positions.mean(axis=0), len(self.positions)
        shares = [size / (np.unique(self.positions[:, 0], return_counts=True)[1] ** 2).sum()]
        for families in self.families.astype(np.int64):
            # Deviations are taken from the mean of all, which hides the part that one large family shares.
            free = 1 - float((np.bincount(families) ** 2).sum()) / size**2
            shares += [
                free * (it @ it) / max((np.bincount(families, it) ** 2).sum(), 1e-300)
                for it in deviations.T
                if free > 0.5
            ]
        return float(min(shares))

    def _after_moves(self) -> Next:
        if self.power < 1:
            return self._temper()
        if not self.reference:
            self.pilot, equal = self.summary(), np.full(len(self.positions), 1 / len(self.positions))
            self.reference = list(fitted(self.positions, equal, self.random()))
            self.errand = {"proposed": Mixture(*self.reference).draw(self._size(), self.random())}
            return self.ask(self.study.priors.values(self.errand["proposed"]), self._restarted)
        self.findings |= self.summary()
        self.warnings += diagnostics.of_posterior(self.study, self.positions, self.findings)
        mean = np.array([it["value"] for it in self.findings["estimates"].values()])
        return self.conclude(np.where(self.study.box.whole, np.round(mean), mean), with_bands=False)

    def _restarted(self, answers: Record) -> Next:
        self.positions, self.heights, self.families = self.errand["proposed"], answers["log_likelihood"], empty()
        if self.heights.max() == -np.inf:
            raise diagnostics.hopeless(self.study, answers, len(self.heights))
        self.power, self.stages, self.log_evidence, self.evidence_variance = 0.0, 0, 0.0, 0.0
        self.log_weights = self._gains(self.positions, self.heights)
        return self._temper()

    def summary(self) -> Record:
        """Of the population, once it follows the posterior."""
        names, values = self.study.priors.names, self.study.priors.values(self.positions)
        draws, intervals = values[: self.study.samples], np.quantile(values, [0.025, 0.975], axis=0).T.tolist()
        moments = zip(names, values.mean(axis=0).tolist(), values.std(axis=0, ddof=1).tolist(), intervals, strict=True)
        log_evidence, sem = self.log_evidence, math.sqrt(self.evidence_variance)
        if self.reference and 1 / (_normalised(self.log_weights) ** 2).sum() > _ENOUGH_WEIGHTS:
            log_evidence, sem = log_mean(self.log_weights)
        return {
            "estimates": {name: {"value": mean, "sd": sd, "ci95": ends} for name, mean, sd, ends in moments},
            "correlation": np.atleast_2d(np.corrcoef(values.T)),
            "draws": dict(zip(names, np.ascontiguousarray(draws.T), strict=True)),
            "ess": len(draws) / (1 + (1 / min(self._effective_share(), 1.0) - 1) * len(draws) / len(values)),
        } | ({"log_evidence": log_evidence, "log_evidence_sem": sem} if self.reference else {})

    def so_far(self, then: str, pieces: list[Record]) -> Record:
        if "estimates" in self.findings or self.power < 1 or not self.log_weights.size:
            return self.pilot | super().so_far(then, pieces)
        return self.summary()

    def band_points(self) -> Next:
        return self.spread(self.study.priors.values(self.positions))


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _longest_step(gains: Floats, most: float) -> float:
    """That keeps a set share of the members that are alive effective. It is bisected in its logarithm."""
    alive = gains[gains > -np.inf]

    def keeps_enough(step: float) -> bool:
        return bool(1 / (_normalised(step * alive) ** 2).sum() >= _KEPT_SHARE * len(alive))

    low, high = 1e-300, most
    for _ in range(0 if keeps_enough(most) else 25):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return high


def _systematic(weights: Floats, size: int, random: np.random.Generator) -> Integers:
    """In a random order."""
    alive = np.flatnonzero(weights)
    teeth = (np.arange(size) + random.random()) / size
    return random.permutation(alive[np.minimum(np.searchsorted(weights[alive].cumsum(), teeth), len(alive) - 1)])
