"""Computing chosen trajectories of a job again, identically: on the grid, or jump by jump."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jumpchain.engine.jobs.ensemble.batches import Batches
from jumpchain.engine.jobs.modelled import ModelJob
from jumpchain.engine.jobs.protocol import PART_SECONDS, Part, Record, Step
from jumpchain.engine.jobs.traces import jumps_from
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.population import Population
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories


class Replay(ModelJob[EnsembleRequest]):
    def __init__(self, request: EnsembleRequest, selection: Selection, model: LoweredModel | None = None) -> None:
        super().__init__(request, model)
        self.selection = selection

    def _with(self, model: LoweredModel) -> Self:
        return type(self)(self.request, self.selection, model)

    @cached_property
    def batches(self) -> Batches:
        return Batches(self.request, self.model, self.selection.jumps)

    def plan(self, workers: int) -> Step:
        span = {"first": self.selection.first, "count": 1 if self.selection.jumps else self.selection.count}
        return Step({"pieces": [], "out": 1}, [Part(span)])

    def run(self, work: Record) -> Record:
        pieces: list[Trajectories | Jumps] = []

        def deliver(batch: Population) -> None:
            page = self.selection.jumps
            pieces.append(_jumps_of(self.model, batch, *page) if page else self.batches.trajectories(batch, len(batch)))

        return {"left": self.batches.run(work, PART_SECONDS, deliver)["left"], "pieces": pieces}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        pieces, out = state["pieces"] + partial["pieces"], state["out"] - 1 + len(partial["left"])
        if out:
            return Step({"pieces": pieces, "out": out}, [Part(span) for span in partial["left"]])
        if self.selection.jumps:
            return Step(progress=1.0, result=pieces[0])
        pieces.sort(key=lambda piece: piece.first)
        values, details = np.concatenate([it.values for it in pieces]), [row for it in pieces for row in it.details]
        return Step(progress=1.0, result=replace(pieces[0], values=values, details=details, case=self.selection.case))


def _jumps_of(model: LoweredModel, batch: Population, offset: int, limit: int) -> Jumps:
    from_offset = int(batch.traced[0]) - offset
    rows = batch.trace[: max(min(from_offset, limit), 0)]
    return jumps_from(model, batch.first, offset, rows, more=from_offset > limit)
