"""The steps of an ensemble job: spans of trajectories go out, and summaries of them are folded together."""

from collections.abc import Callable, Iterable
from functools import cached_property
from statistics import median_low
from time import perf_counter

from jumpchain.engine.jobs.ensemble import precision
from jumpchain.engine.jobs.ensemble.batches import Batches
from jumpchain.engine.jobs.ensemble.report import report
from jumpchain.engine.jobs.ensemble.summary import Columns, Summary
from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import PART_SECONDS, Record, Step, may_go_on
from jumpchain.engine.jobs.sharing import LONGEST_SHORT_PART, Load, WorkSplitter, heavier, load_of
from jumpchain.engine.simulate.population import Population
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.language.network import Column
from jumpchain.schemas.trajectories import Trajectories

_SLICE_SECONDS = 0.25
_HARMLESS_SHARE_UNDER_WAY = 0.001
_BIASED = "The sample so far lacks the trajectories that take longest to compute, and so may be biased."


class EnsembleEngine(ModelJob[EnsembleRequest]):
    @cached_property
    def batches(self) -> Batches:
        return Batches(self.request, self.model)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.batches.setup, bool(self.request.quantiles))

    @cached_property
    def _draws_by_index(self) -> bool:
        """Whether a span of trajectories may be no fair sample of them all."""
        return any(isinstance(law, Column) for law in self.model.network.drawn.values())

    def plan(self, workers: int) -> Step:
        splitter, size = WorkSplitter(), precision.first_size(self.request)
        state = {"size": size, "projected": precision.projected_size(self.request), "summary": None}
        return Step(state | {"ledger": splitter.record}, [splitter.probe(size, workers)])

    def run(self, work: Record) -> Record:
        summary, kept = Summary(self.columns), list[Trajectories]()
        adding: list[float] = []

        def deliver(batch: Population) -> None:
            if (wanted := min((self.request.keep or 0) - batch.first, len(batch))) > 0:
                kept.append(self.batches.trajectories(batch, wanted))
            began = perf_counter()
            summary.add(batch)
            adding.append(perf_counter() - began)

        outcome = self._run_in_slices(work, deliver)
        # A few early batches lay the histograms out anew, which says nothing of the cost of a trajectory.
        outcome["seconds"] -= sum(adding) - len(adding) * median_low(adding or [0.0])
        is_one_of_many = work["first"] or outcome["left"]
        if is_one_of_many and not self._draws_by_index:
            summary.narrow(self.request.quantiles)
        record = summary.record()
        load = load_of(record) if is_one_of_many else Load()
        return outcome | {"summary": record, "kept": kept, "parts": 1, "load": load}

    def _run_in_slices(self, work: Record, deliver: Callable[[Population], None]) -> Record:
        """A lasting part goes on adding to one summary, and asks between slices whether it may."""
        if work["seconds"] <= LONGEST_SHORT_PART:
            return self.batches.run(work, work["seconds"], deliver)
        left, done, seconds = [work], 0.0, 0.0
        while left and seconds < work["seconds"] and (seconds < PART_SECONDS or may_go_on()):
            outcome = self.batches.run(left[0], _SLICE_SECONDS, deliver)
            left, done, seconds = outcome["left"] + left[1:], done + outcome["done"], seconds + outcome["seconds"]
        return {"left": left, "done": done, "seconds": seconds}

    def merge(self, partials: Iterable[Record]) -> Record:
        total = dict(next(others := iter(partials)))
        summary = None
        for other in others:
            summary = summary or Summary(self.columns, total["summary"])
            summary = summary.merged(Summary(self.columns, other["summary"]))
            total |= {name: total[name] + other[name] for name in ("left", "done", "seconds", "kept", "parts")}
            total["load"] = heavier(total["load"], other["load"])
        return total | {"summary": summary.record()} if summary else total

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, summary = WorkSplitter(state["ledger"]), Summary(self.columns, partial["summary"])
        step = Step(state, events=summary.events, kept=partial["kept"])
        if state["summary"]:
            summary = Summary(self.columns, state["summary"]).merged(summary)
        if summary.trajectories == state["size"]:
            state["size"] = precision.next_size(self.request, summary)
            state["projected"] = precision.projected_size(self.request, summary)
            if state["size"] == summary.trajectories:
                step.state, step.progress, step.result = {}, 1.0, report(self.request, summary, self.warnings)
                return step
            splitter.add({"first": summary.trajectories, "count": state["size"] - summary.trajectories})
        state["summary"] = summary.record()
        splitter.receive(partial["done"], partial["seconds"], partial["parts"], partial["load"])
        for span in partial["left"]:
            if "population" in span:
                step.parts.append(splitter.resume(span))
            else:
                splitter.add(span)
        step.parts += splitter.issue(workers, self.batches.simulator.most_lanes)
        step.progress = min(splitter.done / max(state["projected"], state["size"]), 1.0)
        return step

    def preview(self, state: Record) -> Record | None:
        """Of the trajectories that have ended, which need not be the first ones."""
        summary, warnings = Summary(self.columns, state["summary"]), self.warnings
        if not summary.trajectories:
            return None
        if WorkSplitter(state["ledger"]).done > summary.trajectories * (1 + _HARMLESS_SHARE_UNDER_WAY):
            warnings = [*warnings, _BIASED]
        result = report(self.request.model_copy(update={"precision": None}), summary, warnings)
        if wanted := self.request.precision:
            error = precision.standard_error(self.request, summary)
            result["precision"] = {"of": wanted.of, "sem": error, "reached": error <= wanted.sem}
        return result
