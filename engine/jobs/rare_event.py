"""The `rare_event` job: rounds of a pilot, rounds of runs until the error is small enough, then the paths."""

from dataclasses import asdict, replace
from functools import cached_property, lru_cache
from itertools import groupby
from operator import itemgetter

import numpy as np

from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.jobs.modelled import ModelJob, setup_for
from jumpchain.engine.jobs.protocol import Record, Step
from jumpchain.engine.jobs.rounds import Round, RoundsEngine, Unfinished
from jumpchain.engine.jobs.traces import jumps_from
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.rare import paths, pilot
from jumpchain.engine.rare.estimate import FEWEST_RUNS, Estimate
from jumpchain.engine.rare.question import ENDLESS, Question, Sampler
from jumpchain.engine.rare.runs import Design, Runs
from jumpchain.engine.statistics.proportions import wilson_interval
from jumpchain.schemas.kinds.rare_event import RareEventRequest
from jumpchain.schemas.trajectories import STREAM, Selection, Trajectories

_PILOT_PROGRESS = 0.1
_POINTS_OF_CONVERGENCE = 200
_SUMMED = ("by_time", "time_sum", "undecided")


class RareEventEngine(ModelJob[RareEventRequest], RoundsEngine):
    """Given a selection, it repeats the job as far as its paths, and yields those."""

    def __init__(
        self, request: RareEventRequest, model: LoweredModel | None = None, selection: Selection | None = None
    ) -> None:
        super().__init__(request, model)
        self.selection = selection
        self._samplers = lru_cache(2)(lambda least_rates: self.question.sampler(dict(least_rates)))

    @cached_property
    def question(self) -> Question:
        request = self.request
        setup = setup_for(request, self.model)
        return Question(replace(setup, t_end=ENDLESS, times=np.zeros(0)) if request.endless else setup, *request.asked)

    def _sampler(self, design: Design) -> Sampler:
        return self._samplers(tuple(map(tuple, design.least_rates)))

    def _pilot(self, tally: Record) -> pilot.Pilot:
        return pilot.Pilot(self.question, self.request.relative_error, self.request.max_total_events, **tally["pilot"])

    def begin(self, tally: Record) -> Round:
        tally |= {"pilot": {}, "trials": [], "guesses": [], "runs": [], "lines": [], "values": []}
        tally |= dict.fromkeys((*_SUMMED, "events", "pilot_events", "work", "pilot_work", "started"), 0)
        return self._runs(tally, "pilot", self._pilot(tally).first(), pilot.RUNS)

    def _runs(self, tally: Record, phase: str, design: Design, count: int) -> Round:
        """An item is as many runs as go together."""
        task = {"phase": phase, "design": asdict(design), "first": tally["started"], "tracing": not tally["runs"]}
        items = -(-count // design.together)
        tally["started"] += items
        tally["design"], tally["planned"] = task["design"], len(tally["runs"]) + items * design.together
        return Round(items, task)

    def work(self, task: Record, item: int, checkpoint: Record | None, deadline: float) -> Record | Unfinished:
        design, piloting = Design(**task["design"]), task["phase"] == "pilot"
        sampler = self._sampler(design)
        if task["phase"] == "paths":
            lines = task["lines"][item]
            if self.selection and self.selection.jumps:
                return {"values": paths.by_jump(sampler, lines[0], sum(self.selection.jumps) + 1)}
            return {"values": paths.on_grid(sampler, lines, task["times"])}
        seed = int(seeded(self.request.chosen_seed, task["first"] + item, 1)[0, 0])
        wanted = self.request.keep - item * design.together if task["tracing"] and not piloting else 0
        runs = Runs(sampler, design, seed, checkpoint, piloting and self.question.needs_learning, wanted)
        return runs.outcome() if runs.advance(deadline) else Unfinished(runs.checkpoint())

    def take(self, tally: Record, task: Record, outcome: Record) -> None:
        if task["phase"] == "paths":
            tally["values"].append(outcome["values"])
            return
        for name in ("events", "work") if task["phase"] == "pilot" else ("events", "work", *_SUMMED):
            tally[name] = tally[name] + outcome[name]
        if task["phase"] == "pilot":
            tally["trials"].append(outcome | {"by_time": None})
            tally["guesses"] += outcome["estimates"].tolist()
            tally["pilot_events"], tally["pilot_work"] = tally["events"], tally["work"]
            return
        tally["runs"] += outcome["estimates"].tolist()
        tally["lines"] += outcome["lines"]

    def conclude(self, tally: Record, task: Record) -> Round | Step:
        design, request = Design(**task["design"]), self.request
        if task["phase"] == "pilot":
            tuner = self._pilot(tally)
            design, tally["trials"] = tuner.next(design, tally["trials"]), []
            tally["pilot"] = {"rounds": tuner.rounds, "lessons": tuner.lessons, "done": tuner.done}
            if tuner.done:
                return self._runs(tally, "estimate", design, max(FEWEST_RUNS, request.keep))
            return self._runs(tally, "pilot", design, pilot.RUNS)
        if task["phase"] == "paths":
            return self._finish(tally, task)
        runs = len(tally["runs"])
        affordable = int((request.max_total_events - tally["work"]) / (tally["work"] - tally["pilot_work"]) * runs)
        more = min(Estimate(np.array(tally["runs"])).more_runs(request.relative_error), affordable)
        if more > 0 and not self.selection and tally["undecided"] <= sum(tally["runs"]):
            return self._runs(tally, "estimate", design, more)
        if not (lines := tally["lines"]):
            return Step(result=self._result(tally))
        times = request.grid
        if request.endless:
            latest = max(line["arrival"] for line in lines) + self.model.origin
            times = np.linspace(request.t_start, latest if latest > request.t_start else latest + 1, len(times))
        if self.selection:
            lines = lines[self.selection.first :][: 1 if self.selection.jumps else self.selection.count]
        kin = [list(group) for _, group in groupby(lines, itemgetter("seed"))]
        return Round(len(kin), {"phase": "paths", "design": task["design"], "lines": kin, "times": times})

    def progress(self, tally: Record, share_of_round: float) -> float:
        if not (runs := len(tally["runs"])):
            return float(_PILOT_PROGRESS * (1 - 0.6 ** (tally["pilot"].get("rounds", 0) + share_of_round)))
        needed = Estimate(np.array(tally["runs"])).runs_needed(self.request.relative_error) if runs >= 8 else 8 * runs
        share = max(runs / max(tally["planned"], np.nan_to_num(needed)), tally["work"] / self.request.max_total_events)
        return float(_PILOT_PROGRESS + (0.98 - _PILOT_PROGRESS) * share)

    def preview(self, state: Record) -> Record | None:
        return self._result(state["tally"] | {"lines": []}, final=False) if len(state["tally"]["runs"]) > 1 else None

    def _finish(self, tally: Record, task: Record) -> Step:
        model, names, first = self.model, self.request.recorded, self.selection.first if self.selection else 0
        whole = model.whole(model.program.recorded)
        if self.selection and self.selection.jumps:
            (offset, limit), (rows,) = self.selection.jumps, tally["values"]
            return Step(
                result=jumps_from(model, first, offset, rows[offset : offset + limit], len(rows) > offset + limit)
            )
        details = [{"stopped_at": line["arrival"] + model.origin} for lines in task["lines"] for line in lines]
        found = Trajectories(first, task["times"], names, np.concatenate(tally["values"]), whole, details)
        return Step(result=found) if self.selection else Step(result=self._result(tally), kept=[found])

    def _result(self, tally: Record, final: bool = True) -> Record:
        request, design, runs = self.request, Design(**tally["design"]), np.array(tally["runs"])
        estimate, undecided, warnings = Estimate(runs), tally["undecided"] / len(runs), list(self.warnings)
        if estimate.mean:
            low, high = estimate.interval
            if doubt := estimate.doubt(tally["guesses"]):
                advice = "Lower 'relative_error', or give a 'score' that reads all that leads to the event."
                warnings.append(f"The probability may be well above this estimate and its interval: {doubt}. {advice}")
            if final and estimate.relative_error > request.relative_error:
                ran_out = f"The job ended at a relative error of {estimate.relative_error:.2g}"
                warnings.append(f"{ran_out}. Raise 'max_total_events' ({request.max_total_events:,}) to go on.")
        else:
            low, high = 0.0, self._bound(tally, design)
            warnings.append(
                f"The event was never reached, so all that is known is a bound: its probability is below {high:.2g}. "
                "It may be impossible. If it is not, give a 'score' that grows towards it, or raise 'max_total_events'."
            )
        if undecided > 0.01 * request.relative_error * estimate.mean:
            high = min(high + undecided, 1.0)
            warnings.append(
                f"Runs were cut short with a probability of {undecided:.2g} still undecided, which 'ci95' allows for. "
                f"Give {'a' if request.endless else 'an earlier'} 't_end', or raise 'max_total_events'."
            )
        counts = np.unique(np.linspace(1, len(runs), _POINTS_OF_CONVERGENCE).astype(int))
        reactions = self.model.network.reactions
        return {
            "kind": request.kind,
            "method": request.method,
            "exact": request.exact,
            "seed": request.seed,
            "stream": STREAM,
            "probability": min(estimate.mean, 1.0),
            "sem": estimate.mean * estimate.relative_error,
            "ci95": [low, high],
            "relative_error": estimate.relative_error,
            "mean_time": tally["time_sum"] / runs.sum() + self.model.origin if estimate.mean else None,
            "times": None if request.endless else request.grid,
            "cdf": None if request.endless else np.minimum(np.cumsum(tally["by_time"][:-1]) / len(runs), 1.0),
            "events": tally["events"],
            "pilot_events": tally["pilot_events"],
            "runs": len(runs),
            "convergence": {"runs": counts, "probability": np.cumsum(runs)[counts - 1] / counts},
            "learned_score": design.learned is not None,
            "forced": [reactions[index].name for index, _ in design.least_rates],
            "paths": len(tally["lines"]),
            "warnings": warnings,
        }

    @staticmethod
    def _bound(tally: Record, design: Design) -> float:
        """From trajectories that were sampled plainly. Each run holds at least one such, whatever its design."""
        return float(wilson_interval(0, len(tally["runs"]) * (design.most if design.plain else 1))[1])


engine = RareEventEngine


def replay(request: RareEventRequest, selection: Selection) -> RareEventEngine:
    return RareEventEngine(request, selection=selection)
