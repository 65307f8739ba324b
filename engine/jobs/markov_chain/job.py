"""How a job, and the replay of its paths, is cut into parts."""

from functools import cached_property

import numpy as np

from jumpchain.engine.jobs.markov_chain.analyses import Analyses
from jumpchain.engine.jobs.markov_chain.panel import fitted, slow_to_fit
from jumpchain.engine.jobs.protocol import PART_SECONDS, Engine, Part, Record, Step
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.engine.markov.sampling import Sampler
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import STREAM, Jumps, Selection, Trajectories

_SHARE_OF_PATHS = 0.95


class _Paths:
    def __init__(self, request: MarkovChainRequest) -> None:
        self.request = request
        self.fitted: Record | None = None

    def fit(self, work: Record) -> Record:
        """A panel is fitted in the first part. The others are handed the outcome."""
        if self.request.chain.resolved.intervals is None:
            return {}
        self.fitted = work.get("fitted") or self.fitted or fitted(self.request.chain)
        return {"fitted": self.fitted}

    @cached_property
    def chain(self) -> Matrices:
        chain = self.request.chain
        return Matrices(self.fitted["weights"] if self.fitted else chain.resolved.weights, chain.continuous)

    @cached_property
    def sampler(self) -> Sampler:
        request = self.request
        assert request.seed is not None
        return Sampler(self.chain, request.states, request.initial_law, request.grid, request.seed, request.max_events)

    def trajectories(self, first: int, values: Floats) -> Trajectories:
        return Trajectories(first, self.request.grid, ["state"], values[:, None, :], [True], [{} for _ in values])


def _handed(step: Step, partial: Record) -> Step:
    for part in step.parts if "fitted" in partial else ():
        part.work["fitted"] = partial["fitted"]
    return step


def _rest(partial: Record) -> Record:
    """The work that a part left undone."""
    first, count = partial["first"] + partial["done"], partial["count"] - partial["done"]
    return {"first": first, "count": count, "seconds": PART_SECONDS, "resume": partial["resume"]}


class ChainJob(_Paths):
    """Without `occupancy`, only the paths that are kept need drawing."""

    def __init__(self, request: MarkovChainRequest) -> None:
        super().__init__(request)
        self._counting = "occupancy" in request.chosen
        self._paths = request.paths if self._counting else request.keep or 0

    def plan(self, workers: int) -> Step:
        if not self._paths:
            return Step(parts=[Part({"analyse": True}, self._blocking or slow_to_fit(self.request.chain))])
        splitter = WorkSplitter()
        probe = splitter.probe(self._paths, workers)
        probe.work["analyse"] = not self._blocking
        return Step({"ledger": splitter.record, "counts": 0}, [Part(probe.work, slow_to_fit(self.request.chain))])

    def run(self, work: Record) -> Record:
        """A small job is done in its first part: all its paths, and then the analyses."""
        partial = self.fit(work)
        if "first" in work:
            partial |= self.sampler.sample(work | {"keep": self.request.keep, "counting": self._counting})
        if work.get("analyse") and partial.get("done", self._paths) == self._paths:
            partial["analyses"] = Analyses(self.request, self.chain, self.fitted).run()
        return partial

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        step = self._fold_paths(state, partial, workers) if "first" in partial else Step(state)
        if "analyses" in partial:
            step.result, step.progress = self._result(partial["analyses"], state), 1.0
        elif not state["ledger"]["out"]:
            step.parts.append(Part({"analyse": True}, self._blocking))
        return _handed(step, partial)

    def _fold_paths(self, state: Record, partial: Record, workers: int) -> Step:
        splitter, step = WorkSplitter(state["ledger"]), Step(state, events=partial["events"])
        splitter.receive(partial["advance"], partial["seconds"])
        state["counts"] = state["counts"] + partial["counts"]
        if len(partial["values"]):
            step.kept = [self.trajectories(partial["first"], partial["values"])]
        rest = _rest(partial)
        if rest["resume"]:
            step.parts.append(splitter.send(rest | {"count": 1}))
            rest = {"first": rest["first"] + 1, "count": rest["count"] - 1}
        if rest["count"]:
            splitter.add(rest)
        step.parts += splitter.issue(workers)
        step.progress = _SHARE_OF_PATHS * min(splitter.done / self._paths, 1)
        return step

    @property
    def _blocking(self) -> bool:
        """Whether the analyses may take more than about a second."""
        request, weights = self.request, self.request.chain.resolved.weights
        chosen, size = set(request.chosen), len(request.states)
        entries, largest = (len(weights.weight), 4000) if isinstance(weights, Edges) else (weights.size, 1500)
        if "evolution" in chosen and request.points * (entries + 20_000) > 1e9:
            return True
        cubic = {"spectrum", "mean_first_passage", "power", *(["evolution"] if request.chain.continuous else [])}
        return size > (350 if chosen & cubic else largest)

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
        work = {"first": self.selection.first, "count": self.selection.count, "seconds": PART_SECONDS}
        return Step({"values": []}, [Part(work, slow_to_fit(self.request.chain))])

    def run(self, work: Record) -> Record:
        return self.fit(work) | self.sampler.sample(work | {"keep": work["first"] + work["count"], "counting": False})

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        pieces, rest = [*state["values"], partial["values"]], _rest(partial)
        if rest["count"]:
            return _handed(Step({"values": pieces}, [Part(rest)], events=partial["events"]), partial)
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


engine = ChainJob


def replay(request: MarkovChainRequest, selection: Selection) -> Engine:
    return JumpsReplay(request, selection) if selection.jumps else PathsReplay(request, selection)
