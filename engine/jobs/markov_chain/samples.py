"""Rewards, and the course of a chain that varies: once, or for each sample of its parameters.

Samples are solved in blocks whose size follows from the request, and the blocks are added up in order. So the result
does not depend on how they were shared out.
"""

from collections.abc import Mapping
from dataclasses import asdict
from time import perf_counter
from typing import Any

import numpy as np

from jumpchain.engine.jobs.markov_chain.context import Context
from jumpchain.engine.jobs.protocol import Part, Record
from jumpchain.engine.jobs.sharing import WorkSplitter
from jumpchain.engine.markov.dynamics import Dynamics, drawn
from jumpchain.engine.markov.outcomes import outcomes, totals
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.errors import quote
from jumpchain.schemas.floats import Floats

_WIDEST = 2500
_BLOCK_ENTRIES = 40_000
_QUICK = 3e7
"""Entries × steps that are done within about a second."""
_STEP = 500
"""What a step costs by itself, in entries."""


class Samples:
    def __init__(self, context: Context) -> None:
        self._context, self._request = context, context.request
        request, weights = self._request, self._request.chain.resolved.weights
        self._names = list(request.rewards) if "rewards" in request.chosen else []
        self._evolution = bool(request.chain.variation) and "evolution" in request.chosen
        self._cdf = bool(request.chain.variation) and request.choice.has_cdf
        entries = len(weights.weight) if isinstance(weights, Edges) else weights.size
        self._entries = (entries + len(request.states)) * (1 + len(self._names))
        self._steps = max(request.points, 1000 * request.chain.continuous, 1)
        self._width = int(
            max(min(_WIDEST, _BLOCK_ENTRIES * 3 / self._entries, _QUICK / self._steps / self._entries), 1)
        )
        self._integrated = request.chain.continuous and request.changes
        if self._integrated:  # Each draw may switch at times of its own.
            self._width = min(self._width, 32)

    @property
    def slow(self) -> bool:
        """Whether a block may take more than about a second."""
        needed = bool(self._names) or self._evolution or self._cdf
        return needed and (
            self._integrated or self._steps * (self._entries + _STEP) > _QUICK or len(self._request.states) > 1500
        )

    def without_draws(self) -> Record:
        if not (self._names or self._evolution or self._cdf):
            return {"solvers": {}, "warnings": []}
        return self._members(self._block(self._context.dynamics()))

    def totals(self, values: Mapping[str, Any], first: int, count: int, seed: int) -> Floats:
        request, found = self._request, []
        for start in range(0, count, self._width):
            width = min(self._width, count - start)
            given = {name: it[start : start + width] if np.ndim(it) else np.float64(it) for name, it in values.items()}
            draws = drawn(request.chain.resolved.parameters, seed, first + start, width)
            dynamics = self._context.dynamics(draws | given, first + start, width)
            found.append(totals(dynamics, request.initial_law, request.grid))
        return np.hstack(found)

    def plan(self, state: Record, workers: int) -> Part:
        splitter = WorkSplitter()
        state["samples"] = {"ledger": splitter.record, "early": {}, "count": 0}
        return self._part(splitter.probe(-(-(self._request.samples or 0) // self._width), workers))

    def run(self, span: Record) -> Record:
        request, began, blocks = self._request, perf_counter(), dict[str, Record]()
        assert request.samples and request.seed is not None
        while len(blocks) < span["count"] and (not blocks or perf_counter() - began < span["seconds"]):
            first = (span["first"] + len(blocks)) * self._width
            width = min(self._width, request.samples - first)
            draws = drawn(request.chain.resolved.parameters, request.seed, first, width)
            blocks[str(first)] = self._block(self._context.dynamics(draws, first, width))
        left = {"first": span["first"] + len(blocks), "count": span["count"] - len(blocks)}
        return {"blocks": blocks, "left": left, "seconds": perf_counter() - began}

    def fold(self, state: Record, partial: Record, workers: int) -> list[Part]:
        own = state["samples"]
        own["early"] |= partial["blocks"]
        while block := own["early"].pop(str(own["count"]), None):
            if own["count"]:
                block = block | {name: np.hstack([own[name], block[name]]) for name in ("totals", "values")}
                block["sums"] = {name: own["sums"][name] + it for name, it in block["sums"].items()}
            own |= block | {"count": block["totals"].shape[1]}
        splitter = WorkSplitter(own["ledger"])
        splitter.receive(len(partial["blocks"]), partial["seconds"])
        if partial["left"]["count"]:
            splitter.add(partial["left"])
        return list(map(self._part, splitter.issue(workers)))

    def report(self, own: Record) -> Record:
        members = self._members(own) | {
            "samples": own["count"],
            "draws": dict(zip(self._shown, own["values"], strict=True)),
        }
        for name, draws in zip(self._names, own["totals"], strict=True):
            sd = float(draws.std(ddof=1)) if len(draws) > 1 else np.nan
            quantiles = dict(
                zip(map(str, self._request.quantiles), np.quantile(draws, self._request.quantiles), strict=True)
            )
            members["rewards"][name] |= {
                "sd": sd,
                "sem": sd / len(draws) ** 0.5,
                "quantiles": quantiles,
                "draws": draws,
            }
        return members

    def _part(self, part: Part) -> Part:
        return Part({"samples": part.work}, self.slow)

    @property
    def _shown(self) -> list[str]:
        """The parameters that are drawn, alone or in a Dirichlet."""
        parameters = self._request.chain.resolved.parameters
        return [name for name in parameters.given if name in parameters.drawn or f"~{name}" in parameters.drawn]

    def _block(self, dynamics: Dynamics) -> Record:
        request = self._request
        with np.errstate(all="ignore"):
            found = outcomes(
                dynamics, request.initial_law, request.grid, self._evolution, request.target_mask if self._cdf else None
            )
        values = np.reshape(
            [np.broadcast_to(dynamics.scope[it], dynamics.width) for it in self._shown], (-1, dynamics.width)
        )
        solvers = {"rewards": asdict(found.report)} if found.report else {}
        return {"totals": found.totals, "values": values, "sums": found.sums, "solvers": solvers}

    def _members(self, block: Record) -> Record:
        means = {name: it / block["totals"].shape[1] for name, it in block["sums"].items()}
        members: Record = {"solvers": block["solvers"], "warnings": []}
        if "evolution" in means:
            members["evolution"] = means["evolution"]
        if "cdf" in means:
            members["hitting"] = {"cdf": np.minimum(means["cdf"], 1)}
        for index, name in enumerate(self._names):
            found = {it: means[it][index] if it in means else None for it in ("by_time", "from_state", "long_run")}
            total = block["totals"][index].mean() if found["by_time"] is None else found["by_time"][-1]
            members.setdefault("rewards", {})[name] = {"total": total} | found
            if not np.isfinite(means["from_state"][index]).all():
                endless = (
                    "the chain can settle where it is paid for ever. Give a 'discount' or a horizon, or use 'long_run'"
                )
                cause = "it passes the range of double precision" if self._request.points else endless
                members["warnings"].append(f"The reward {quote(name)} is null from some states, since {cause}.")
        return members
