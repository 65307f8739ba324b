"""Computes sample paths again, and the jumps of one."""

import numpy as np

from jumpchain.engine.jobs.markov_chain.context import Context, handed, rest_of
from jumpchain.engine.jobs.markov_chain.panel import slow_to_fit
from jumpchain.engine.jobs.protocol import PART_SECONDS, Engine, Part, Record, Step
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories


class PathsReplay(Context):
    def __init__(self, request: MarkovChainRequest, selection: Selection) -> None:
        super().__init__(request)
        self.selection = selection

    def plan(self, workers: int) -> Step:
        work = {"first": self.selection.first, "count": self.selection.count, "seconds": PART_SECONDS}
        return Step({"values": []}, [Part(work, slow_to_fit(self.request.chain))])

    def run(self, work: Record) -> Record:
        return self.fit(work) | self.sampler.sample(work | {"keep": work["first"] + work["count"], "counting": False})

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        pieces, rest = [*state["values"], partial["values"]], rest_of(partial)
        if rest["count"]:
            return handed(Step({"values": pieces}, [Part(rest)], events=partial["events"]), partial)
        return Step(events=partial["events"], progress=1.0, result=self.outcome(pieces, partial))

    def outcome(self, pieces: list[Floats], last: Record) -> Trajectories | Jumps:
        return self.trajectories(self.selection.first, np.concatenate(pieces) if len(pieces) > 1 else pieces[0])


class JumpsReplay(PathsReplay):
    """Each page is found with the row before it, which says where its first jump came from, and the row after."""

    def __init__(self, request: MarkovChainRequest, selection: Selection) -> None:
        super().__init__(request, selection)
        assert selection.jumps
        self._offset, self._limit = selection.jumps
        self._before = min(self._offset, 1)

    def run(self, work: Record) -> Record:
        return super().run(work | {"count": 1, "page": (self._offset - self._before, self._before + self._limit + 1)})

    def outcome(self, pieces: list[Floats], last: Record) -> Jumps:
        if self.request.chain.continuous:
            times, states = last["page"][:, ~np.isnan(last["page"][0])]
        else:
            path = pieces[0][0]
            steps = np.flatnonzero(np.diff(path, prepend=-1))[self._offset - self._before :][: self._limit + 2]
            times, states = steps.astype(np.float64), path[steps]
        rows = range(len(times))[self._before :][: self._limit]
        names = [self.request.states[int(state)] for state in states]
        causes = [f"{names[row - 1]} -> {names[row]}" if row else None for row in rows]
        shown, more = slice(rows.start, rows.stop), rows.stop < len(times)
        return Jumps(
            self.selection.first, self._offset, times[shown], ["state"], states[None, shown], [True], causes, more
        )


def replay(request: MarkovChainRequest, selection: Selection) -> Engine:
    return JumpsReplay(request, selection) if selection.jumps else PathsReplay(request, selection)
