"""Cuts an ensemble into parts by their measured cost, and folds what they return.

The first part is the whole job with little time, so a small job ends there and a large one has been measured.
"""

import math

from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Trajectories
from jumpchain.worker.engines.ensemble import precision
from jumpchain.worker.engines.ensemble.batch import Batch
from jumpchain.worker.engines.ensemble.report import report
from jumpchain.worker.engines.ensemble.simulator import Simulator, trajectories_of
from jumpchain.worker.engines.ensemble.statistics.summary import Columns, Summary
from jumpchain.worker.engines.protocol import PART_SECONDS, Part, Record, Step

PROBE_SECONDS = 0.04
_SHORTEST_PART_SECONDS = 0.06


class EnsembleEngine:
    def __init__(self, request: EnsembleRequest) -> None:
        self.request = request
        self.simulator = Simulator(request)
        self.columns = Columns(self.simulator.setup)

    def plan(self, workers: int) -> Step:
        size = precision.first_size(self.request)
        state = {"size": size, "waiting": [], "out": 1, "done": 0.0, "seconds": 0.0, "summary": None}
        seconds = PROBE_SECONDS if workers > 1 else PART_SECONDS
        return Step(state, [Part({"first": 0, "count": size, "seconds": seconds})])

    def run(self, work: Record) -> Record:
        summary, kept = Summary(self.columns), list[Trajectories]()

        def deliver(batch: Batch) -> None:
            if (wanted := min((self.request.keep or 0) - batch.first, batch.count)) > 0:
                kept.append(trajectories_of(batch, wanted))
            summary.add(batch)

        outcome = self.simulator.run(work, work["seconds"], deliver)
        return outcome | {"summary": summary.record(), "kept": kept}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        summary = Summary(self.columns, partial["summary"])
        step = Step(state, events=summary.events, kept=partial["kept"])
        if state["summary"]:
            summary = Summary(self.columns, state["summary"]).merged(summary)
        if summary.trajectories == state["size"]:
            state["size"] = precision.next_size(self.request, summary)
            if state["size"] == summary.trajectories:
                step.state, step.progress, step.result = {}, 1.0, report(self.simulator.setup, summary)
                return step
            state["waiting"].append([summary.trajectories, state["size"] - summary.trajectories])
        paused = [span for span in partial["left"] if "memory" in span]
        state["waiting"] += [[span["first"], span["count"]] for span in partial["left"] if "memory" not in span]
        state["out"] += len(paused) - 1
        state["done"] += partial["done"]
        state["seconds"] += partial["seconds"]
        state["summary"] = summary.record()
        step.parts = [Part(span | {"seconds": PART_SECONDS}) for span in paused] + self._issue(state, workers)
        step.progress = min(max(state["done"] / state["size"], 0.0), 1.0)
        return step

    def _issue(self, state: Record, workers: int) -> list[Part]:
        """One part more than there are workers, so none waits for a fold. Earlier trajectories go first."""
        waiting, parts = state["waiting"], []
        waiting.sort(reverse=True)
        while waiting and state["out"] <= workers:
            first, count = waiting.pop()
            size = self._part_size(state, count + sum(span[1] for span in waiting), workers)
            if size + size // 4 < count:
                waiting.append([first + size, count - size])
                count = size
            parts.append(Part({"first": first, "count": count, "seconds": 2 * PART_SECONDS}))
            state["out"] += 1
        return parts

    def _part_size(self, state: Record, unissued: int, workers: int) -> int:
        """Parts shrink toward the end, so that the workers finish together."""
        per_second = max(state["done"], 0.0) / max(state["seconds"], 1e-6)
        fair_share = unissued / (workers + 1 if workers > 1 else 1)
        size = min(max(fair_share, per_second * _SHORTEST_PART_SECONDS), per_second * PART_SECONDS)
        lanes = self.simulator.most_lanes
        return max(math.floor(size / lanes), 1) * lanes
