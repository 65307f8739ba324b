"""The steps of an ensemble job: spans of trajectories go out, and summaries of them are folded together."""

from functools import cached_property

from jumpchain.engine.jobs.ensemble import precision
from jumpchain.engine.jobs.ensemble.batches import Batches
from jumpchain.engine.jobs.ensemble.report import report
from jumpchain.engine.jobs.ensemble.summary import Columns, Summary
from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import PART_SECONDS, Record, Step
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.engine.simulate.population import Population
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Trajectories


class EnsembleEngine(ModelJob[EnsembleRequest]):
    @cached_property
    def batches(self) -> Batches:
        return Batches(self.request, self.model)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.batches.setup, bool(self.request.quantiles))

    def plan(self, workers: int) -> Step:
        splitter, size = WorkSplitter(), precision.first_size(self.request)
        return Step({"size": size, "ledger": splitter.record, "summary": None}, [splitter.probe(size, workers)])

    def run(self, work: Record) -> Record:
        summary, kept = Summary(self.columns), list[Trajectories]()

        def deliver(batch: Population) -> None:
            if (wanted := min((self.request.keep or 0) - batch.first, len(batch))) > 0:
                kept.append(self.batches.trajectories(batch, wanted))
            summary.add(batch)

        outcome = self.batches.run(work, work["seconds"], deliver)
        return outcome | {"summary": summary.record(), "kept": kept}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, summary = WorkSplitter(state["ledger"]), Summary(self.columns, partial["summary"])
        step = Step(state, events=summary.events, kept=partial["kept"])
        if state["summary"]:
            summary = Summary(self.columns, state["summary"]).merged(summary)
        if summary.trajectories == state["size"]:
            state["size"] = precision.next_size(self.request, summary)
            if state["size"] == summary.trajectories:
                step.state, step.progress, step.result = {}, 1.0, report(self.request, summary, self.warnings)
                return step
            splitter.add({"first": summary.trajectories, "count": state["size"] - summary.trajectories})
        state["summary"] = summary.record()
        splitter.receive(partial["done"], partial["seconds"])
        for span in partial["left"]:
            if "population" in span:
                step.parts.append(splitter.send(span | {"seconds": PART_SECONDS}))
            else:
                splitter.add(span)
        step.parts += splitter.issue(workers, self.batches.simulator.most_lanes)
        step.progress = min(splitter.done / state["size"], 1.0)
        return step
