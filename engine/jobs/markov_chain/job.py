"""How a job is cut into parts: first its samples, then its paths, and last its analyses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jumpchain.engine.jobs.markov_chain.analyses import Analyses
from jumpchain.engine.jobs.markov_chain.context import Context, handed, rest_of
from jumpchain.engine.jobs.markov_chain.panel import slow_to_fit
from jumpchain.engine.jobs.markov_chain.samples import Samples
from jumpchain.engine.jobs.protocol import Part, Record, Step
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import STREAM

_SHARE_OF_SAMPLING = 0.95


class ChainJob(Context):
    """Without `occupancy`, only the paths that are kept need drawing."""

    def __init__(self, request: MarkovChainRequest) -> None:
        super().__init__(request)
        self._counting = "occupancy" in request.chosen
        self._paths = request.paths if self._counting else request.keep or 0
        self._share = _SHARE_OF_SAMPLING / max(bool(self._paths) + bool(request.samples), 1)

    def plan(self, workers: int) -> Step:
        state: Record = {"ledger": WorkSplitter().record, "counts": 0}
        first = Samples(self).plan(state, workers) if self.request.samples else self._after_samples(state, workers)
        return Step(state, [Part(first.work, first.blocking or slow_to_fit(self.request.chain))])

    def run(self, work: Record) -> Record:
        """A small job is done in its first part: all its paths, and then the analyses."""
        partial = self.fit(work)
        if "samples" in work:
            return partial | Samples(self).run(work["samples"])
        if "first" in work:
            partial |= self.sampler.sample(work | {"keep": self.request.keep, "counting": self._counting})
        if work.get("analyse") and partial.get("done", self._paths) == self._paths:
            partial["analyses"] = Analyses(self.request, self.chain, self.fitted).run()
            if not self.request.samples:
                partial["analyses"] = _merged(partial["analyses"], Samples(self).without_draws())
            del self.chain  # Or its solutions would serve a repeat of the job, in no time at all.
        return partial

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        if "blocks" in partial:
            step = Step(state, Samples(self).fold(state, partial, workers))
            if state["samples"]["count"] == self.request.samples:
                step.parts.append(self._after_samples(state, workers))
        else:
            step = self._fold_paths(state, partial, workers) if "first" in partial else Step(state)
            if "analyses" in partial:
                step.result = self._result(partial["analyses"], state, self.request.paths)
            elif not state["ledger"]["out"]:
                step.parts.append(Part({"analyse": True}, self._blocking))
        sampled = state["samples"]["count"] / self.request.samples if self.request.samples else 0
        followed = min(WorkSplitter(state["ledger"]).done / max(self._paths, 1), 1)
        step.progress = 1.0 if step.result else self._share * (sampled + followed)
        return handed(step, partial)

    def preview(self, state: Record) -> Record | None:
        """The samples and the occupancy so far. A path that is half way counts at the times that it has passed."""
        paths = int(np.atleast_2d(state["counts"])[-1].sum())
        if not (paths or state.get("samples", {}).get("count")):
            return None
        return self._result({"solvers": {}, "warnings": self.request.warnings}, state, paths)

    def totals(self, values: Mapping[str, Any], first: int = 0, count: int = 1, seed: int = 0) -> dict[str, Floats]:
        """Each reward's total in `count` samples from `first` on, whose draws follow from `seed` alone.

        `values` replace parameters, drawn or not: each is a number, or an array with one for each sample.
        """
        self.fit({})
        return dict(zip(self.request.rewards, Samples(self).totals(values, first, count, seed), strict=True))

    def _after_samples(self, state: Record, workers: int) -> Part:
        if not self._paths:
            return Part({"analyse": True}, self._blocking)
        return Part(WorkSplitter(state["ledger"]).probe(self._paths, workers).work | {"analyse": not self._blocking})

    def _fold_paths(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, step = WorkSplitter(state["ledger"]), Step(state, events=partial["events"])
        splitter.receive(partial["advance"], partial["seconds"])
        state["counts"] = state["counts"] + partial["counts"]
        if len(partial["values"]):
            step.kept = [self.trajectories(partial["first"], partial["values"])]
        rest = rest_of(partial)
        if rest["resume"]:
            step.parts.append(splitter.send(rest | {"count": 1}))
            rest = {"first": rest["first"] + 1, "count": rest["count"] - 1}
        if rest["count"]:
            splitter.add(rest)
        step.parts += splitter.issue(workers)
        return step

    @property
    def _blocking(self) -> bool:
        """Whether the analyses may take more than about a second."""
        request, weights = self.request, self.request.chain.resolved.weights
        chosen, size = set(request.chosen), len(request.states)
        entries, largest = (len(weights.weight), 4000) if isinstance(weights, Edges) else (weights.size, 2500)
        if not request.samples and Samples(self).slow:
            return True
        if ("evolution" in chosen or request.choice.has_cdf) and request.points * (entries + 20_000) > 1e9:
            return True
        cubic = {
            "spectrum",
            "mean_first_passage",
            "power",
            *(["evolution", "hitting"][: 1 + request.choice.has_cdf] if request.chain.continuous else []),
        }
        return size > (350 if chosen & cubic else largest)

    def _result(self, analyses: Record, state: Record, paths: int) -> Record:
        request = self.request
        result: Record = {"kind": request.kind, "states": request.states}
        result |= {"orientation": request.chain.orientation, "time": request.chain.time}
        if request.points and (
            request.choice.has_cdf or {"evolution", "occupancy", "rewards"}.intersection(request.chosen)
        ):
            result["times"] = request.grid if request.chain.continuous else np.arange(request.points)
        result |= _merged(analyses, Samples(self).report(state["samples"])) if request.samples else analyses
        if self._counting and paths:
            result["occupancy"] = state["counts"] / state["counts"].sum(axis=1, keepdims=True)
        if request.paths or request.samples:
            result |= ({"paths": paths} if paths else {}) | {"seed": request.seed, "stream": STREAM}
        return result


def _merged(analyses: Record, over_time: Record) -> Record:
    both = {
        "solvers": analyses["solvers"] | over_time["solvers"],
        "warnings": analyses["warnings"] + over_time["warnings"],
    }
    return analyses | over_time | both
