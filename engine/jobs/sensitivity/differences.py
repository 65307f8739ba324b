"""Scenarios and derivatives: rounds of contrasts, each sampled in blocks whose size follows from the request."""

from abc import abstractmethod
from dataclasses import asdict, replace

import numpy as np

from jumpchain.engine.jobs.protocol import Record, Step
from jumpchain.engine.jobs.rounds import Round, Unfinished
from jumpchain.engine.jobs.sensitivity.study import BLOCK_VALUES, Study
from jumpchain.engine.jobs.sensitivity.subjects import Equations, changeable
from jumpchain.engine.sensitivity.contrasts import AS_GIVEN, Contrast, Mean
from jumpchain.engine.sensitivity.sampling import Variant
from jumpchain.engine.sensitivity.steps import NARROW, WIDE, Difference, tuned, whole_step
from jumpchain.schemas.errors import InputError, JobError, quote
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.language.checks import listed

_SMALLEST_BLOCK, _LARGEST_BLOCK, _BLOCKS = 64, 2048, 8
_PILOT_SHARE, _SMALLEST_PILOT, _MOST_PILOTS, _PILOT_PROGRESS = 12, 256, 4, 0.2
_BASELINE_SHARE, _SMALLEST_BASELINE = 4, 2000
_PILOTS_FIRST = 2**40
"""The pilots' trajectories lie beyond those of any estimate."""


class _Contrasts(Study):
    """A round's task holds `contrasts` by key, each with its size and first trajectory. Its blocks take turns."""

    def _round(self, tally: Record, contrasts: dict[str, tuple[Contrast, int, int]], **more: bool) -> Round:
        largest = max(size for _, size, _ in contrasts.values())
        block = min(
            max(largest // _BLOCKS, _SMALLEST_BLOCK), _LARGEST_BLOCK, max(BLOCK_VALUES // self.request.columns, 1)
        )
        for key in contrasts:
            tally["means"].pop(key, None)
        tally["errors"] = {}
        task = {"contrasts": [[key, *it] for key, it in contrasts.items()], "block": block}
        return Round(len(contrasts) * -(-largest // block), task | more)

    def begin(self, tally: Record) -> Round:
        tally |= {"means": {}, "events": 0, "warnings": []}
        return self._first_round(tally)

    @abstractmethod
    def _first_round(self, tally: Record) -> Round: ...

    @abstractmethod
    def _result(self, tally: Record) -> Record: ...

    def work(self, task: Record, item: int, checkpoint: Record | None, deadline: float) -> Record | Unfinished:
        block, place = divmod(item, len(task["contrasts"]))
        (key, written, size, first), done = task["contrasts"][place], block * task["block"]
        if done >= size:
            return {}
        contrast = Contrast(*written)
        variants = [Variant(values, first + done) for values in contrast.settings]
        try:
            sampled = self.subject.sample(variants, min(task["block"], size - done), checkpoint, deadline)
        except (InputError, JobError) as error:
            if not any(contrast.settings):
                raise
            detail = error.detail if isinstance(error, JobError) else error.faults[0].detail
            if not task.get("trying"):
                raise _failure(contrast, detail) from None
            return {"key": key, "error": detail}
        if isinstance(sampled, Unfinished):
            return sampled
        with np.errstate(all="ignore"):
            mean = asdict(Mean.of(contrast.of(sampled.values)))
        return {"key": key, "mean": mean, "events": sampled.events, "warnings": list(sampled.warnings)}

    def take(self, tally: Record, task: Record, outcome: Record) -> None:
        if "error" in outcome:
            tally["errors"].setdefault(outcome["key"], outcome["error"])
        elif outcome:
            known, mean = tally["means"].get(outcome["key"]), Mean(**outcome["mean"])
            with np.errstate(all="ignore"):
                tally["means"][outcome["key"]] = asdict(Mean(**known).joined(mean) if known else mean)
            tally["events"] += outcome["events"]
            tally["warnings"] = list(dict.fromkeys(tally["warnings"] + outcome["warnings"]))

    def _figures(self, tally: Record, keys: list[str]) -> tuple[Floats, Floats]:
        """The means and their standard errors, by key and column."""
        means = [Mean(**tally["means"][key]) for key in keys]
        values = np.array([it.value for it in means])
        return values, np.array([it.sem for it in means]) if self.request.replicates else 0 * np.abs(values)

    def _so_far(self, tally: Record, keys: list[str]) -> Record | None:
        sizes = [tally["means"].get(key, {}).get("size", 0) for key in keys]
        if min(sizes) < 2 or "" not in tally["means"]:
            return None
        return self._result(tally) | {"trajectories": min(sizes)}


def _failure(contrast: Contrast, detail: str) -> JobError:
    shown = [", ".join(f"{name} = {value:g}" for name, value in list(it.items())[:5]) for it in contrast.settings if it]
    marks = " A name that ends in ⁰ or ¹ is of the first or second of a pair." if {"⁰", "¹"} & set(detail) else ""
    return JobError(f"With {' or '.join(shown)}: {detail}{marks}")


class Scenarios(_Contrasts):
    @property
    def _keys(self) -> list[str]:
        return [str(place) for place in range(len(self.request.settings))]

    def _first_round(self, tally: Record) -> Round:
        pairs = [Contrast([{}, values], [-1.0, 1.0]) for values in self.request.settings.values()]
        return self._round(
            tally, {key: (it, self.size, 0) for key, it in zip(["", *self._keys], [AS_GIVEN, *pairs], strict=True)}
        )

    def conclude(self, tally: Record, task: Record) -> Step:
        return Step(result=self._result(tally))

    def progress(self, tally: Record, share_of_round: float) -> float:
        return share_of_round

    def preview(self, state: Record) -> Record | None:
        return self._so_far(state["tally"], self._keys)

    def _result(self, tally: Record) -> Record:
        value, sem = self._figures(tally, self._keys)
        differences = self.nested(list(self.request.settings), value=value, sem=sem)
        return self.frame(tally, tally["means"][""]["value"]) | {"differences": differences}


class Derivatives(_Contrasts):
    """Rounds are `trying` while a step may yet be changed: for being impossible, or under noise for its bias."""

    def _first_round(self, tally: Record) -> Round:
        request, job, noisy = self.request, self.request.job, self.subject.noisy
        tally |= {"differences": {}, "whole": [], "bias": {}, "pilots": 0, "final": not noisy}
        counted = changeable(job, request.inputs) if isinstance(job, ModelRequest) and job.counting else None
        span = 1.0 if self.times is None else float(self.times[-1] - self.times[0]) or 1.0
        for name in [] if isinstance(self.subject, Equations) and self.subject.wholly_exact else request.inputs:
            value = request.given_values[name]
            step = (WIDE if noisy else NARROW) * (abs(value) or 1 / span)
            if counted and isinstance(job, ModelRequest) and (whole := whole_step(counted, name, job.watched.values())):
                step = whole
                tally["whole"].append(name)
            tally["differences"][name] = asdict(Difference(name, value, step, side=int(0 <= value < step)))
        return self._pilot(tally, request.inputs) if noisy else self._estimate(tally, list(tally["differences"]))

    def _pilot(self, tally: Record, names: list[str]) -> Round:
        size, contrasts = max(self.size // _PILOT_SHARE, _SMALLEST_PILOT), {}
        for name in names:
            wide, first = Difference(**tally["differences"][name]), _PILOTS_FIRST * (2 * tally["pilots"] + 1)
            contrasts[f"wide {name}"] = wide.contrast(True), _SMALLEST_BLOCK if name in tally["whole"] else size, first
            if name not in tally["whole"]:
                contrasts[f"half {name}"] = (
                    replace(wide, step=wide.step / 2).contrast(True),
                    size,
                    first + _PILOTS_FIRST,
                )
        tally["pilots"], tally["open"] = tally["pilots"] + 1, names
        return self._round(tally, contrasts, trying=True)

    def _estimate(self, tally: Record, names: list[str]) -> Round:
        """A mean is far less noisy than its derivative, so fewer trajectories will do for the baseline."""
        noisy, tally["final"], tally["open"] = self.subject.noisy, True, names
        plain = min(self.size, max(self.size // _BASELINE_SHARE, _SMALLEST_BASELINE))
        contrasts = {} if "" in tally["means"] else {"": (AS_GIVEN, plain, 0)}
        for name in names:
            contrasts[name] = (
                Difference(**tally["differences"][name]).contrast(noisy or name in tally["whole"]),
                self.size,
                0,
            )
        opened = self._round(tally, contrasts, trying=not noisy)
        exact = isinstance(self.subject, Equations) and "exact" not in tally
        return Round(opened.items + exact, opened.task | {"exact": opened.items})

    def work(self, task: Record, item: int, checkpoint: Record | None, deadline: float) -> Record | Unfinished:
        if isinstance(self.subject, Equations) and item == task["exact"]:
            return {"exact": self.subject.exact()}
        return super().work(task, item, checkpoint, deadline)

    def take(self, tally: Record, task: Record, outcome: Record) -> None:
        if "exact" in outcome:
            tally["exact"] = outcome["exact"]
        else:
            super().take(tally, task, outcome)

    def conclude(self, tally: Record, task: Record) -> Round | Step:
        again = [name for name in tally["open"] if not self._choose_step(tally, name)]
        if tally["final"]:
            return self._estimate(tally, again) if again else Step(result=self._result(tally))
        tally["means"] = {}
        return self._pilot(tally, again) if again else self._estimate(tally, self.request.inputs)

    def _choose_step(self, tally: Record, name: str) -> bool:
        """Whether the step for a name now stands."""
        difference, whole, stands = Difference(**tally["differences"][name]), name in tally["whole"], True
        if errors := [tally["errors"][key] for key in (name, f"wide {name}", f"half {name}") if key in tally["errors"]]:
            if (other := difference.retreat(shrinking=not whole)) is None:
                detail = f"The job fails whichever way {quote(name)} is changed from {difference.value:g}."
                raise JobError(f"{detail} {_failure(difference.contrast(True), errors[0]).detail}")
            difference, stands = other, False
        elif not (tally["final"] or whole):
            wide, half = (Mean(**tally["means"][f"{it} {name}"]) for it in ("wide", "half"))
            step, tally["bias"][name], trusted = tuned(difference, wide, half, self.size)
            stands = trusted or tally["pilots"] >= _MOST_PILOTS
            difference = replace(difference, step=step if stands else 4 * step)
        tally["differences"][name] = asdict(difference)
        return stands

    def progress(self, tally: Record, share_of_round: float) -> float:
        if not tally["final"]:
            return float(_PILOT_PROGRESS * (1 - 0.3 ** (tally["pilots"] - 1 + share_of_round)))
        return _PILOT_PROGRESS + (1 - _PILOT_PROGRESS) * share_of_round if tally["pilots"] else share_of_round

    def preview(self, state: Record) -> Record | None:
        return self._so_far(state["tally"], self.request.inputs)

    def _result(self, tally: Record) -> Record:
        names, baseline, exact = self.request.inputs, tally["means"][""]["value"], tally.get("exact")
        value, sem = (
            self._figures(tally, names) if tally["differences"] else (tally["exact"], 0 * np.abs(tally["exact"]))
        )
        if exact is not None:
            value = np.where(np.isnan(exact), value, exact)
        for row, name in zip(sem, names, strict=True):  # an output without noise has only its bias to report
            row += tally["bias"].get(name, 0.0)
        with np.errstate(all="ignore"):
            elasticity = value * np.array([self.request.given_values[name] for name in names])[:, None] / baseline
        warnings = []
        if whole := tally["whole"]:
            cause = f"Counts are whole, so the outputs change in steps with {listed(whole)}."
            warnings.append(f"{cause} The derivative is the slope across one count; see 'step_sizes'.")
        result = self.frame(tally, baseline, warnings)
        if exact is not None and not np.isnan(exact).all():
            result["method"] = "forward_sensitivities"
        steps = {name: it["step"] for name, it in tally["differences"].items()}
        return result | {
            "derivatives": self.nested(names, value=value, sem=sem, elasticity=elasticity),
            "step_sizes": steps,
        }
