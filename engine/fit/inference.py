"""What the goals share: finding values that can explain the data, choosing the particles, and the last rounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields

import numpy as np
from scipy.special import logsumexp

from jumpchain.engine.fit import bands, diagnostics
from jumpchain.engine.fit.problem import Effort
from jumpchain.engine.fit.study import Round, Study
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.fit.checks import PARTICLE_OVERHEAD, PARTICLE_VALUES
from jumpchain.schemas.floats import Floats

Next = Round | None
Answered = Callable[[Record], Next]

FEWEST_PARTICLES = 100
_MOST_PARTICLES, _ALWAYS_AFFORDABLE, _EVENTS_IN_A_ROW = 100_000, 1000, 15
_FIRST_EVENTS, _HEADROOM, _SCATTERINGS = 20_000, 20, 4
_COLLAPSED_VARIANCE, _CLOSING = 16.0, 5
_FEWEST_BAND_SETS, _MOST_BAND_SETS, _BAND_PARTICLES, _EXACT_STEPS = 64, 500, 400, 4000


def empty() -> Floats:
    return np.zeros(0)


@dataclass(eq=False)
class Inference:
    """Each step takes the answers of a round, and gives the next round or None. `record` holds all that it knows."""

    study: Study
    particles: int = FEWEST_PARTICLES
    events: int = _FIRST_EVENTS
    """That a particle may take between rows. It keeps well above what plausible values need."""
    rounds: int = 0
    progress: float = 0.0
    evaluations: int = 0
    failures: int = 0
    cause: str = ""
    """Of the first failure."""
    points: Floats = field(default_factory=empty)
    """The values of the round that is out."""
    positions: Floats = field(default_factory=empty)
    """A population, in the goal's own coordinates."""
    heights: Floats = field(default_factory=empty)
    """Its log-likelihoods."""
    errand: Record = field(default_factory=dict)
    """What a step of several rounds must remember, such as the method that is `after` it."""
    findings: Record = field(default_factory=dict)
    """Members of the result."""
    warnings: list[str] = field(default_factory=list)

    def record(self) -> Record:
        return {it.name: getattr(self, it.name) for it in fields(self) if it.name != "study"}

    def begin(self) -> Round:
        raise NotImplementedError

    def so_far(self, then: str, pieces: list[Record]) -> Record:
        """What can be told ahead of the `findings`, with these pieces of the round that is out."""
        if then != self._concluded.__name__ or not pieces:
            return {}
        value, sem = log_mean(np.concatenate([it["log_likelihood"] for it in pieces]))
        return {"log_likelihood": value, "log_likelihood_sem": sem}

    def receive(self, then: str, answers: Record) -> Next:
        if "failed" in answers:
            failed = np.flatnonzero((answers["failed"] == 1) & (answers["log_likelihood"] == -np.inf))
            self.evaluations += int(np.sum(answers.get("evaluations", len(answers["failed"]))))
            self.failures += int(np.sum(answers.get("failures", len(failed))))
            self.cause = self.cause or next((answers["cause"][it] for it in failed), "")
        with np.errstate(all="ignore"):
            step: Answered = getattr(self, then)
            return step(answers)

    def random(self) -> np.random.Generator:
        self.rounds += 1
        return np.random.default_rng([self.study.seed, self.rounds])

    @property
    def effort(self) -> Effort:
        return Effort(self.study.particles or self.particles, self.events)

    def ask(self, points: Floats, then: Answered, effort: Effort | None = None, view: str = "likelihood") -> Round:
        self.points, keys = points, self.random().integers(2**64, size=len(points), dtype=np.uint64)
        return Round(view, {"points": points, "keys": keys}, effort or self.effort, then.__name__)

    def _resume(self) -> Next:
        following: Next = getattr(self, self.errand["after"])()
        return following

    def allow_for(self, busiest: Floats) -> None:
        self.events = max(self.events, min(int(_HEADROOM * np.quantile(busiest, 0.9)), 2**53))

    def candidates(self) -> tuple[Floats, Floats]:
        """Positions drawn from the priors, and their values."""
        raise NotImplementedError

    def scatter(self, enough: int, after: Callable[[], Next]) -> Round:
        """Fills the population with candidates that can explain the data. While too few can, it tries harder."""
        self.errand = {"enough": enough, "after": after.__name__, "tries": 0}
        self.positions = np.zeros((0, len(self.study.priors.names)))
        return self._scatter()

    def _scatter(self) -> Round:
        self.errand["positions"], points = self.candidates()
        return self.ask(points, self._scattered)

    def _scattered(self, answers: Record) -> Next:
        errand, alive = self.errand, answers["log_likelihood"] > -np.inf
        self.positions = np.vstack([self.positions, errand["positions"][alive]])
        self.heights, errand["tries"] = np.append(self.heights, answers["log_likelihood"][alive]), errand["tries"] + 1
        if alive.any():
            best = np.argsort(-answers["log_likelihood"])[: 1 + alive.sum() // 10]
            self.allow_for(answers["busiest"][best])
        if len(self.heights) >= errand["enough"] or (len(self.heights) and errand["tries"] == _SCATTERINGS):
            return self._resume()
        if errand["tries"] == _SCATTERINGS:
            raise diagnostics.hopeless(self.study, answers, self.evaluations)
        if answers["failed"].mean() > 0.5:
            self.events *= 20
        else:
            self.particles = min(4 * self.particles, self._most_particles(answers, 3e7))
        return self._scatter()

    def _most_particles(self, answers: Record, budget: float) -> int:
        """`budget` is the events that one pass may cost."""
        problem = self.study.problem
        each = float(np.median(answers["events"])) / self.particles + _EVENTS_IN_A_ROW * len(problem.data)
        room = PARTICLE_VALUES.value // (len(problem.network.initial) + len(problem.estimated) + PARTICLE_OVERHEAD)
        return max(min(max(int(budget / each), _ALWAYS_AFFORDABLE), _MOST_PARTICLES, room), 2)

    def tune(self, points: Floats, repeats: int, variance: float, budget: float, after: Callable[[], Next]) -> Next:
        """Raises the particles until the log-likelihood has about this variance at the points."""
        if not self.study.noisy or self.study.particles:
            return after()
        self.errand = {"repeats": repeats, "variance": variance, "budget": budget, "after": after.__name__}
        return self.ask(points.repeat(repeats, axis=0), self._tuned)

    def _tuned(self, answers: Record) -> Next:
        errand, before = self.errand, self.particles
        noise = np.median([_variance(it) for it in answers["log_likelihood"].reshape(-1, errand["repeats"])])
        if len(alive := np.flatnonzero(answers["log_likelihood"] > -np.inf)):
            self.allow_for(answers["busiest"][alive])
        elif answers["failed"].min() == 1:
            return self._resume()
        factor, most = min(float(noise) / errand["variance"], 8.0), self._most_particles(answers, errand["budget"])
        self.particles = max(min(math.ceil(before * factor / 10) * 10, most), before)
        return self.ask(self.points, self._tuned) if self.particles > 3 * before else self._resume()

    def conclude(self, point: Floats, with_bands: bool) -> Round:
        """The log-likelihood at the estimate; then the bands, from `band_points`."""
        study, self.progress = self.study, max(self.progress, 0.9)
        keep = bands.samples_for(study.problem, study.repeats) if study.noisy and with_bands else 0
        # A sampler does best with few particles, but this figure is to be read by itself.
        particles = study.particles or self.particles * (1 if with_bands else _CLOSING)
        self.events = self.events if study.noisy else 2**53
        effort = Effort(particles, self.events, min(keep, particles), thorough=True)
        self.errand = {"fitted": with_bands, "particles": particles}
        return self.ask(np.tile(point, (study.repeats, 1)), self._concluded, effort, "fitted" if keep else "likelihood")

    def _concluded(self, answers: Record) -> Next:
        study, passes = self.study, answers["log_likelihood"]
        if answers["failed"].min() == 1 and passes.max() == -np.inf and not study.problem.estimated:
            raise JobError(answers["cause"][0])
        value, sem = log_mean(passes)
        self.findings |= {"log_likelihood": value, "log_likelihood_sem": sem if study.noisy else 0.0}
        self.warnings += diagnostics.of_passes(study, answers, self.errand["particles"])
        if not self.errand["fitted"] or value == -np.inf:
            return self._predict() if study.problem.estimated else None
        if study.noisy:
            return self._fitted(answers)
        keep = bands.samples_for(study.problem, 1) if study.counting else 1
        return self.ask(self.points, self._fitted, self.effort._replace(keep=keep), "fitted")

    def _fitted(self, answers: Record) -> Next:
        self._summarise(answers, "fitted", ["fitted"])
        return self._predict()

    def _predict(self) -> Next:
        return self.band_points() if len(self.study.forecast) or not self.errand["fitted"] else None

    def band_points(self) -> Next:
        """Calls `spread` with values that stand for the estimate and its uncertainty."""
        return self.spread(self.points)

    def spread(self, points: Floats) -> Round:
        study, problem = self.study, self.study.views["forecast"]
        exact = min(max(_EXACT_STEPS // len(np.unique(problem.data.times)), _FEWEST_BAND_SETS), _MOST_BAND_SETS // 2)
        most = {"ode": len(points), "master_equation": exact}.get(study.likelihood, _MOST_BAND_SETS)
        points = points[: min(most, bands.samples_for(problem, 1))]
        # Too few particles would bias the filtered states, though not the likelihood.
        particles = max(self.effort.particles, _BAND_PARTICLES)
        keep = min(bands.samples_for(problem, len(points)), particles if study.noisy else 2**53)
        effort = Effort(particles, min(_HEADROOM * self.events, 2**53), keep if study.likelihood != "ode" else 1)
        return self.ask(points, self._spread, effort, "forecast")

    def _spread(self, answers: Record) -> None:
        parts = ["fitted"] * ("fitted" not in self.findings) + ["prediction"] * bool(len(self.study.forecast))
        self._summarise(answers, "forecast", parts)

    def _summarise(self, answers: Record, view: str, parts: list[str]) -> None:
        usable = answers["log_likelihood"] > -np.inf
        cause = next(filter(None, answers["cause"]), "")
        if not usable.any():
            self.warnings.append(f"There is no {' and no '.join(map(repr, parts))}. {cause}".rstrip())
            return
        summary = bands.Summary(self.study, view, answers["samples"][usable], self.random())
        self.findings |= {part: summary.bands(forecast=part == "prediction") for part in parts}
        lost = 1 - (1 - summary.lost) * (1 - np.mean(~usable & (answers["failed"] == 1)))
        if "prediction" in parts and lost > 0:
            self.warnings.append(f"The forecast leaves out the {lost:.2%} of its paths that failed. {cause}".rstrip())


def _variance(passes: Floats) -> float:
    """A pass that collapsed counts as noise."""
    finite = passes[passes > -np.inf]
    if len(finite) < 2:
        return _COLLAPSED_VARIANCE
    return float(finite.var(ddof=1)) * (1 + 0.7 / len(finite)) + 3 * math.log(len(passes) / len(finite))


def log_mean(logs: Floats) -> tuple[float, float]:
    """The logarithm of the mean of the exponentials, and its standard error."""
    value = float(logsumexp(logs) - math.log(len(logs)))
    if len(logs) < 2 or value == -math.inf:
        return value, math.nan
    return value, float(np.exp(logs - value).std(ddof=1) / math.sqrt(len(logs)))
