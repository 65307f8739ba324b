"""Computing chosen trajectories of a job again, identically: on the grid, or jump by jump."""

from dataclasses import replace

import numpy as np

from jumpchain.engine.jobs.protocol import PART_SECONDS, Engine, Part, Record, Step
from jumpchain.engine.simulate.batch import Batch
from jumpchain.engine.simulate.simulator import Simulator, trajectories_of
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories


def replay(request: EnsembleRequest, selection: Selection) -> Engine:
    return _Replay(request, selection)


class _Replay:
    def __init__(self, request: EnsembleRequest, selection: Selection) -> None:
        self.selection = selection
        self.simulator = Simulator(request, selection.jumps)

    def plan(self, workers: int) -> Step:
        span = {"first": self.selection.first, "count": 1 if self.selection.jumps else self.selection.count}
        return Step({"pieces": [], "out": 1}, [Part(span)])

    def run(self, work: Record) -> Record:
        pieces: list[Trajectories | Jumps] = []

        def deliver(batch: Batch) -> None:
            pieces.append(_jumps_of(batch) if self.selection.jumps else trajectories_of(batch, batch.count))

        return {"left": self.simulator.run(work, PART_SECONDS, deliver)["left"], "pieces": pieces}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        pieces, out = state["pieces"] + partial["pieces"], state["out"] - 1 + len(partial["left"])
        if out:
            return Step({"pieces": pieces, "out": out}, [Part(span) for span in partial["left"]])
        if self.selection.jumps:
            return Step(progress=1.0, result=pieces[0])
        pieces.sort(key=lambda piece: piece.first)
        values, details = np.concatenate([it.values for it in pieces]), [row for it in pieces for row in it.details]
        return Step(progress=1.0, result=replace(pieces[0], values=values, details=details, case=self.selection.case))


def _jumps_of(batch: Batch) -> Jumps:
    setup, (offset, limit) = batch.setup, batch.page
    from_offset = int(batch.memory["traced"][0]) - offset
    rows = batch.memory["trace"][: max(min(from_offset, limit), 0)]
    causes = [*(it.name for it in setup.network.reactions), *(it.name for it in setup.network.events), None]
    return Jumps(
        index=batch.first,
        offset=offset,
        times=rows[:, 0] + setup.origin,
        names=setup.request.recorded,
        values=rows[:, 2:].T.copy(),
        whole=setup.whole(setup.program.recorded),
        reactions=[causes[cause] for cause in rows[:, 1].astype(int).tolist()],
        more=from_offset > limit,
    )
