"""The members of a result, one method for each analysis."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.linear.evolution import evolve, evolve_dense, squared
from jumpchain.engine.linear.passage import absorption, hitting
from jumpchain.engine.linear.rates import Indices, Report, as_dense, outflow, worst
from jumpchain.engine.markov.estimate import counted, estimate
from jumpchain.engine.markov.first_passage import mean_first_passage
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.engine.markov.spectrum import eigenvalues, mixing_time
from jumpchain.schemas import limits
from jumpchain.schemas.chain.analyses import DEFAULT_MATRIX_STATES, DEFAULT_VALUES, MATRIX_STATES
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest

_EVOLUTION_TOLERANCE = 1e-12


class Analyses:
    def __init__(self, request: MarkovChainRequest, chain: Matrices, fitted: Record) -> None:
        self._request, self._chain, self._fitted = request, chain, fitted
        self._warnings = request.warnings + (fitted["warnings"] if fitted else [])
        self._reports: dict[str, Report] = {}

    def run(self) -> Record:
        """Everything that needs a constant chain, and nothing more."""
        found: Record = {}
        with np.errstate(all="ignore"):
            for name in self._request.chosen:
                if name not in ("occupancy", "rewards") and not self._request.chain.variation:
                    found |= getattr(self, f"_{name}")()
        solvers = {name: asdict(report) for name, report in self._reports.items()}
        return found | {"solvers": solvers, "warnings": self._warnings}

    def _names(self, indices: Indices) -> list[str]:
        return list(map(self._request.states.__getitem__, indices.tolist()))

    def _fits(self, name: str, values: int) -> bool:
        """For an analysis whose size depends on the classes."""
        most = limits.OUTPUT_VALUES
        if self._request.analyses is None and values > min(DEFAULT_VALUES, most.value):
            self._warnings.append(f"Left out at this size: {name}. To insist, list what you need in 'analyses'.")
            return False
        if values > most.value:
            limit = f"the limit ({most.variable}) is {most.value:,}"
            raise JobError(f"With so many recurrent classes '{name}' would hold {values:,} values, and {limit}.")
        return True

    def _warn_of_nulls(self, name: str, *values: Floats) -> None:
        """`values` are those that exist, whether or not they could be computed."""
        if count := sum(int((~np.isfinite(each)).sum()) for each in values):
            iterated = self._reports.get(name, Report()).method == "iteration"
            cause = "what iteration can resolve" if iterated else "the range of double precision"
            self._warnings.append(f"In '{name}', {count:,} of the values are null because they lie beyond {cause}.")

    def _classes(self) -> Record:
        classes, periods = self._chain.classes, self._chain.periods.tolist()
        names = self._names(classes.by_class)
        spans = zip(pairwise(classes.starts.tolist()), classes.recurrent.tolist(), periods, strict=True)
        listed = [
            {"states": names[start:stop], "recurrent": recurrent, "period": period or None}
            for (start, stop), recurrent, period in spans
        ]
        return {"classes": listed, "irreducible": len(periods) == 1, "regular": periods == [1]}

    def _stationary(self) -> Record:
        chain = self._chain
        count = int(chain.classes.recurrent.sum())
        if not self._fits("stationary", count * chain.size):
            return {}
        laws = np.zeros((count, chain.size))
        for row, states, law in zip(laws, chain.classes.closed, chain.laws, strict=True):
            row[states] = law.values
        self._reports["stationary"] = worst([law.report for law in chain.laws])
        return {"stationary": laws}

    def _evolution(self) -> Record:
        shape = np.dtype((np.float64, (self._chain.size,)))
        laws: Any = np.fromiter(self._laws(self._chain, "evolution"), shape, self._request.points)
        if not self._chain.continuous:
            laws[1:] /= laws[1:].sum(axis=1, keepdims=True)
        return {"evolution": laws}

    def _laws(self, chain: Matrices, name: str) -> Iterator[Floats]:
        request, law = self._request, self._request.initial_law
        if not chain.continuous:
            step = chain.whole.T.tocsr() if sparse.issparse(chain.rates) else chain.whole.T
            yield from accumulate(range(request.points - 1), lambda law, _: step @ law, initial=law)
            return
        for index, moment in enumerate(evolve(chain.rates, law, request.grid, _EVOLUTION_TOLERANCE)):
            if name == "evolution":
                self._reports[name] = moment.report
            if moment.report.method == "krylov" and not index:
                self._warnings.append(f"The chain is large and stiff, so the error bound of '{name}' is an estimate.")
            yield moment.law

    def _power(self) -> Record:
        request, chain = self._request, self._chain
        power = np.eye(chain.size)
        if request.steps is None:
            return {"power": evolve_dense(as_dense(chain.rates), power, request.grid[-1:])}
        step = as_dense(chain.whole)
        for bit in f"{request.steps:b}":
            power = squared(power) @ step if bit == "1" else squared(power)
        return {"power": power}

    def _spectrum(self) -> Record:
        values, decays, error = eigenvalues(self._chain)
        if error:
            self._warnings.append(
                f"Some eigenvalues are so sensitive to rounding that they may be off by {error:.1g} or more, and the "
                "gap with them. The mixing time is not affected."
            )
        gap = decays[1] if len(decays) > 1 else None if self._chain.continuous else 1.0
        if (mixing := mixing_time(self._chain)) == math.inf:
            self._warn_of_nulls("spectrum", np.array([mixing]))
        pairs = np.column_stack([values.real, values.imag])
        return {"spectrum": {"eigenvalues": pairs, "gap": gap, "mixing_time": mixing}}

    def _gershgorin(self) -> Record:
        chain = self._chain
        rows, columns = chain.leaving, outflow(chain.rates.T)
        if self._request.chain.orientation == "columns":
            rows, columns = columns, rows

        def discs(radii: Floats) -> list[Record]:
            pairs = zip(chain.diagonal.tolist(), radii.tolist(), strict=True)
            return [{"center": center, "radius": radius} for center, radius in pairs]

        return {"gershgorin": {"rows": discs(rows), "columns": discs(columns)}}

    def _absorption(self) -> Record:
        chain, transient = self._chain, self._chain.classes.transient
        if not len(transient):
            return {"absorption": None}
        if not self._fits("absorption", len(transient) * int(chain.classes.recurrent.sum())):
            return {}
        most = MATRIX_STATES.value if self._request.analyses else min(DEFAULT_MATRIX_STATES, MATRIX_STATES.value)
        if len(transient) > most:
            self._warnings.append(f"Left out at this size: the visits of 'absorption', past {most:,} transient states.")
        found = absorption(
            chain.rates, chain.classes, None if chain.continuous else chain.loops, len(transient) <= most
        )
        self._reports["absorption"] = found.report
        values = {"probabilities": found.probabilities, "mean_time": found.mean_time, "sd_time": found.sd_time}
        self._warn_of_nulls("absorption", *values.values())
        names = {"transient": self._names(transient), "targets": list(map(self._names, chain.classes.closed))}
        return {"absorption": names | values | {"visits": found.visits}}

    def _hitting(self) -> Record:
        targets = self._request.target_mask
        found = hitting(self._chain.rates, targets)
        self._reports["hitting"] = found.report
        conditional = found.conditional_mean_time
        self._warn_of_nulls("hitting", found.probability, found.mean_time[found.certain], conditional[found.possible])
        times = {"mean_time": found.mean_time, "conditional_mean_time": conditional}
        cdf = {"cdf": self._arrivals(targets)} if self._request.choice.has_cdf else {}
        return {"hitting": {"probability": found.probability, **times, **cdf}}

    def _arrivals(self, targets: Flags) -> Floats:
        """The evolution of the chain that stays in the targets."""
        stopped = self._chain.stopped_at(targets)
        return np.minimum([law[targets].sum() for law in self._laws(stopped, "hitting")], 1)

    def _mean_first_passage(self) -> Record:
        times, certain = mean_first_passage(self._chain)
        self._warn_of_nulls("mean_first_passage", times[certain])
        return {"mean_first_passage": times}

    def _estimate(self) -> Record:
        observed = self._request.chain.resolved.observed
        assert observed is not None
        found = self._fitted["estimate"] if self._fitted else estimate(self._chain, observed)
        return {"estimate": {"counts": counted(observed), "exposure": observed.exposure} | found}
