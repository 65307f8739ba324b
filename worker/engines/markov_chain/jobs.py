"""How a job, and the replay of its paths, is cut into parts."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jumpchain.schemas.chain_entries import Edges
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import STREAM, Jumps, Selection, Trajectories
from jumpchain.worker.engines.markov_chain.analyses import Analyses
from jumpchain.worker.engines.markov_chain.matrices import Matrices
from jumpchain.worker.engines.protocol import Part, Record, Step
from jumpchain.worker.engines.solvers.rates import Floats

if TYPE_CHECKING:
    from jumpchain.worker.engines.markov_chain.sampling import Sampler

PART_STEPS = 160_000_000
"""About half a second's steps in discrete time, on a chain that fits the processor's cache."""

_STEPS_PER_JUMP = 8
_STEPS_PER_SEEDING = 16
_SLOWER_OUT_OF_CACHE = 8
_CACHED_ENTRIES = 100_000
_MOST_PATHS_IN_PART = 1 << 20
_SHARE_OF_PATHS = 0.95


class _Paths:
    def __init__(self, request: MarkovChainRequest) -> None:
        self.request = request
        weights = request.chain.resolved.weights
        self.entries = len(weights.weight) if isinstance(weights, Edges) else weights.size

    @cached_property
    def chain(self) -> Matrices:
        return Matrices(self.request.chain)

    @cached_property
    def sampler(self) -> "Sampler":
        from jumpchain.worker.engines.markov_chain.sampling import Sampler  # Jobs without paths do without numba.

        return Sampler(self.request, self.chain)

    @property
    def steps_in_part(self) -> int:
        return PART_STEPS // (1 if self.entries < _CACHED_ENTRIES else _SLOWER_OUT_OF_CACHE)

    def work(self, first: int, stop: int, keep: int, counting: bool = False) -> Record:
        budget = self.steps_in_part // _STEPS_PER_JUMP
        return {"first": first, "stop": stop, "keep": keep, "counting": counting, "budget": budget}

    def trajectories(self, first: int, values: Floats) -> Trajectories:
        return Trajectories(first, self.request.grid, ["state"], values[:, None, :], [True], [{} for _ in values])


class ChainJob(_Paths):
    """Without `occupancy`, only the paths that are kept need drawing."""

    def __init__(self, request: MarkovChainRequest) -> None:
        super().__init__(request)
        self._counting = "occupancy" in request.chosen
        self._paths = request.paths if self._counting else request.keep or 0

    def plan(self, workers: int) -> Step:
        request = self.request
        if not self._paths:
            return Step(parts=[Part({"analyse": True}, self._blocking)])
        jumps = float(self.chain.leaving.max()) * float(request.grid[-1]) if request.chain.continuous else 0.0
        state = {"issued": 0, "done": 0, "out": 0, "counts": 0, "size": self._paths_in_part(jumps)}
        parts = self._issue(state, workers)
        if len(parts) == 1 and state["issued"] == self._paths and not self._blocking:
            parts[0].work["analyse"] = True
        return Step(state, parts)

    def run(self, work: Record) -> Record:
        partial = self.sampler.sample(work) if "first" in work else {}
        if work.get("analyse") and "rest" not in partial:
            partial["analyses"] = Analyses(self.request, self.chain).run()
        return partial

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        step = Step(state, events=partial.get("events", 0))
        if "first" in partial:
            state["counts"] = state["counts"] + partial["counts"]
            state["done"] += partial["done"]
            if self.request.chain.continuous:
                state["size"] = self._paths_in_part(step.events / max(partial["done"], 1))
            if len(partial["values"]):
                step.kept = [self.trajectories(partial["first"], partial["values"])]
            if "rest" in partial:
                step.parts.append(Part(partial["rest"]))
            else:
                state["out"] -= 1
            step.parts += self._issue(state, workers)
            step.progress = _SHARE_OF_PATHS * state["done"] / self._paths
        if "analyses" in partial:
            step.result, step.progress = self._result(partial["analyses"], state), 1.0
        elif not state["out"]:
            step.parts.append(Part({"analyse": True}, self._blocking))
        return step

    def _paths_in_part(self, jumps_per_path: float) -> int:
        cost = self.request.points + _STEPS_PER_SEEDING + _STEPS_PER_JUMP * jumps_per_path
        return int(min(max(self.steps_in_part / cost, 1), _MOST_PATHS_IN_PART))

    def _issue(self, state: Record, workers: int) -> list[Part]:
        parts = []
        while state["out"] < 2 * workers and (first := state["issued"]) < self._paths:
            state["issued"], state["out"] = min(first + state["size"], self._paths), state["out"] + 1
            parts.append(Part(self.work(first, state["issued"], self.request.keep or 0, self._counting)))
        return parts

    @property
    def _blocking(self) -> bool:
        """Whether the analyses may take more than about a second."""
        request, size = self.request, len(self.request.states)
        chosen, sparse = set(request.chosen), isinstance(request.chain.resolved.weights, Edges)
        if "evolution" in chosen and request.points * (self.entries + 20_000) > 1e9:
            return True
        cubic = {"spectrum", "mean_first_passage", "power", *(["evolution"] if request.chain.continuous else [])}
        return size > (350 if chosen & cubic else 4000 if sparse else 1500)

    def _result(self, analyses: Record, state: Record) -> Record:
        request = self.request
        result: Record = {"kind": request.kind, "states": request.states}
        result |= {"orientation": request.chain.orientation, "time": request.chain.time}
        if self._counting or "evolution" in analyses:
            result["times"] = request.grid if request.chain.continuous else np.arange(request.points)
        result |= analyses
        if self._counting:
            result["occupancy"] = state["counts"] / request.paths
        if request.paths:
            result |= {"paths": request.paths, "seed": request.seed, "stream": STREAM}
        return result


class PathsReplay(_Paths):
    def __init__(self, request: MarkovChainRequest, selection: Selection) -> None:
        super().__init__(request)
        self.selection = selection

    def plan(self, workers: int) -> Step:
        stop = self.selection.first + self.selection.count
        return Step({"values": []}, [Part(self.work(self.selection.first, stop, stop))])

    def run(self, work: Record) -> Record:
        return self.sampler.sample(work)

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        pieces = [*state["values"], partial["values"]]
        if "rest" in partial:
            return Step({"values": pieces}, [Part(partial["rest"])], events=partial["events"])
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

    def plan(self, workers: int) -> Step:
        index = self.selection.first
        work = self.work(index, index + 1, 0 if self.request.chain.continuous else index + 1)
        page = self._offset - self._before, self._before + self._limit + 1
        return Step({"values": []}, [Part(work | {"page": page})])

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
