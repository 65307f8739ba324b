"""The result of an ensemble, from its summary."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.jobs.ensemble import precision
from jumpchain.engine.jobs.ensemble.summary import Summary
from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.ode.doubts import variable_warnings
from jumpchain.engine.statistics import windows
from jumpchain.engine.statistics.buckets import Scale
from jumpchain.engine.statistics.proportions import wilson_interval
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.encoding import written
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.trajectories import STREAM


def report(request: EnsembleRequest, summary: Summary, warnings: list[str]) -> Record:
    with np.errstate(all="ignore"), collector_paused():
        return _Report(request, summary).result(warnings)


def _centres(scale: Scale, keys: Lanes, whole: Lanes) -> tuple[Floats, Flags]:
    """The middle of the values that buckets can hold, and whether that is just one value."""
    inner, outer = scale.edges(keys)
    outer = np.where(whole, outer - np.sign(outer), outer)
    return inner + (outer - inner) / 2, inner == outer


def _rows(values: Floats, whole: Flags) -> list[Lanes]:
    """As `written` gives each, for many at once."""
    are_integers = (whole & (np.abs(values) < 2.0**63).all(axis=1)).tolist()
    integers = values.astype(np.int64) if any(are_integers) else values
    return [(integers if is_whole else values)[place] for place, is_whole in enumerate(are_integers)]


class _Report:
    def __init__(self, request: EnsembleRequest, summary: Summary) -> None:
        self.request, self.summary, self.columns = request, summary, summary.columns
        self.setup, self.model = self.columns.setup, self.columns.setup.model
        self.total = summary.moments.total()
        self.mean, self.sd = self.total.mean, self.total.sd
        self.defined = (self.total.size == summary.matched) & (summary.matched > 0)
        moments = {"mean": self.mean, "sd": self.sd, "sem": self.sd / np.sqrt(summary.matched)}
        moments |= {"min": self.total.low, "max": self.total.high}
        self.moments = {name: np.where(self.defined, values, np.nan) for name, values in moments.items()}
        self.quantiles: dict[str, Floats] = {}
        self.approximate = np.zeros(self.setup.row_length, np.bool_)
        if self.request.quantiles:
            self._find_quantiles()

    def result(self, warnings: list[str]) -> Record:
        request, summary = self.request, self.summary
        watched = iter(range(len(summary.arrivals)))
        return {
            "kind": request.kind,
            "method": request.method,
            "exact": request.exact,
            "backend": request.backend,
            "seed": request.seed,
            "stream": STREAM,
            "trajectories": summary.trajectories,
            "events": summary.events if summary.events < 2**63 else float(summary.events),
            "times": request.grid,
            "statistics": self._statistics() if request.recorded else {},
            "final": self._final(),
            "firings": self._firings(),
            "passages": {name: self._passage(next(watched)) for name in request.passages},
            "extremes": {name: self._extreme(place) for place, name in enumerate(request.outputs.extremes)},
            "matched": None if request.given is None else summary.matched,
            "stopped": None if request.stop_when is None else summary.arrivals[-1].cumsum(),
            "rates": self._rates() or None,
            "precision": self._precision(),
            "joint": self._joint() if summary.joint else None,
            "warnings": warnings + self._warnings(),
        }

    def _firings(self) -> dict[str, float | None]:
        """Rate equations count none."""
        names = [it.name for it in self.model.network.reactions]
        return (
            dict.fromkeys(names)
            if self.request.method == "ode"
            else dict(zip(names, self.summary.mean_firings(), strict=True))
        )

    def _find_quantiles(self) -> None:
        histograms, (low, high), size = self.summary.quantiles, self.total[1:3], self.summary.matched
        histograms.fit_range(low, high)
        shares = sorted(self.request.quantiles)
        # The share as it was written: 0.07 of 100 is rank 7, though the nearest double is a little more.
        ranks = [max(math.ceil(Fraction(repr(share)) * size), 1) for share in shares]
        keys, edges = histograms.keys_at(ranks), self.summary.windows
        if edges is not None and not windows.hold(edges, histograms, keys)[self.defined].all():
            raise JobError("The parts of this job disagree on a quantile beyond all chance. Try another seed.")
        centres, exact = _centres(histograms.scale, keys, self.columns.whole)
        centres = np.where((keys == 0) & ~self.columns.whole, 0.0, centres)
        for share, rank, values, is_exact in zip(shares, ranks, centres, exact, strict=True):
            values = low if rank == 1 else high if rank == size else np.clip(values, low, high)
            self.quantiles[repr(share).removesuffix(".0")] = np.where(self.defined, values, np.nan)
            self.approximate |= self.defined & ~is_exact & (low < high) & (1 < rank < size)

    def _statistics(self) -> Record:
        names, cells = self.request.recorded, self.setup.cells

        def by_name(values: Lanes) -> Lanes:
            return np.ascontiguousarray(values[:cells].reshape(len(self.request.grid), -1).T)

        whole, approximate = self.columns.whole[: len(names)], by_name(self.approximate).any(axis=1)
        moments = {it: _rows(by_name(self.moments[it]), whole & (it in ("min", "max"))) for it in self.moments}
        quantiles = {share: _rows(by_name(it), whole & ~approximate) for share, it in self.quantiles.items()}
        return {
            name: {moment: rows[place] for moment, rows in moments.items()}
            | {"quantiles": {share: rows[place] for share, rows in quantiles.items()}, "approximate": is_approximate}
            for place, (name, is_approximate) in enumerate(zip(names, approximate.tolist(), strict=True))
        }

    def _final(self) -> Record:
        histograms, names = self.summary.final, self.request.recorded
        low, high = self.columns.final_of(self.total.low), self.columns.final_of(self.total.high)
        histograms.fit_range(low, high)
        (columns, keys, counts), scale = histograms.occupied(), histograms.scale
        whole = self.columns.final_of(self.columns.whole.astype(np.float64)) > 0
        centres = _centres(Scale(*(field[columns] for field in scale)), keys, whole[columns])[0]
        values, widths = np.where((low == high)[columns], low[columns], centres), 1 / scale.per_unit
        exact = (low >= high) | (whole & (widths == 1))
        ends = np.searchsorted(columns, np.arange(len(low) + 1)).tolist()
        integers, are_integers = values.astype(np.int64), whole & exact & (np.maximum(-low, high) < 2.0**63)
        return {
            name: {
                "values": (integers if is_whole else values)[start:end],
                "counts": counts[start:end],
                "approximate": not is_exact,
                "bin_width": None if is_exact else width,
            }
            for name, (start, end), is_whole, is_exact, width in zip(
                names, pairwise(ends), are_integers.tolist(), exact.tolist(), widths.tolist(), strict=False
            )
        }

    def _joint(self) -> list[Record]:
        first, second = self.columns.pairs
        covariance = np.where(self.defined[first] & self.defined[second], self.summary.comoments.covariance(), np.nan)
        correlation = np.clip(covariance / self.sd[first] / self.sd[second], -1, 1)
        correlation[(self.sd[first] == 0) | (self.sd[second] == 0)] = np.nan
        entries = []
        for place, (names, table) in enumerate(zip(self.model.outputs.joint, self.summary.joint, strict=True)):
            axes, counts, widths = table.table()
            values = [
                written(it, whole and not wide) for it, whole, wide in zip(axes, table.whole, widths, strict=True)
            ]
            final = {"values": values, "counts": counts.tolist(), "approximate": any(widths), "bin_width": widths}
            series = {"covariance": covariance[place], "correlation": correlation[place]}
            entries.append({"names": names, **series, "final": final})
        return entries

    def _passage(self, place: int) -> Record:
        column, size = self.columns.arrivals.start + place, self.summary.matched
        arrived = self.summary.arrivals[place].cumsum()
        return {
            "probability": arrived[-1] / size,
            "ci95": wilson_interval(arrived[-1], size) if size else [None, None],
            "mean": self.mean[column] + self.model.origin,
            "sd": self.sd[column],
            "cdf": arrived / size,
        }

    def _extreme(self, place: int) -> Record:
        column = self.columns.peaks.start + 2 * place
        return {"peak": self._spread(column, 0.0), "time": self._spread(column + 1, self.model.origin)}

    def _spread(self, column: int, offset: float) -> Record:
        return {
            **{name: self.moments[name][column] + offset for name in ("mean", "min", "max")},
            "sd": self.moments["sd"][column],
            "quantiles": {share: values[column] + offset for share, values in self.quantiles.items()},
            "approximate": bool(self.approximate[column]),
        }

    def _rates(self) -> dict[str, float | None]:
        """The stochastic constants that were derived from other units; null for one that changes during a run."""
        reactions = zip(self.model.network.reactions, self.model.reactions, strict=True)
        return {channel.name: self.model.constant(lowered.law) for channel, lowered in reactions if channel.derived}

    def _precision(self) -> Record | None:
        if not (wanted := self.request.precision):
            return None
        error = precision.standard_error(self.request, self.summary)
        return {"of": wanted.of, "sem": error, "reached": error <= wanted.sem}

    def _warnings(self) -> list[str]:
        request, warnings = self.request, []
        if not self.summary.matched:
            warnings.append("No trajectory met the condition 'given', so the statistics are null.")
        elif not (defined := self.defined[: self.setup.cells]).all():
            places = np.flatnonzero(~defined.reshape(len(request.grid), -1).all(axis=0))
            names = listed([request.recorded[place] for place in places])
            warnings.append(f"Not always a finite number: {names}. At such times their statistics are null.")
        if request.method == "ode":
            if not self.model.network.drawn and request.trajectories > 1:
                advice = "Give a parameter a distribution, or use 'draws'."
                warnings.append(f"Nothing is drawn, so all solutions are the same. {advice}")
        elif self.model.reactions and not self.summary.events:
            warnings.append(
                "No reaction fired in any trajectory. If the amounts are concentrations, import the file with "
                "scale=auto or a larger 'scale'. Otherwise run for longer, or set what starts the model off."
            )
        if request.method != "ode" and self.model.network.variables:
            sizes = np.fmax(np.abs(self.total.low), np.abs(self.total.high))[: self.setup.cells]
            largest = dict(zip(request.recorded, np.fmax.reduce(sizes.reshape(len(request.grid), -1)), strict=True))
            warnings += variable_warnings(self.setup, self.summary.doubted, largest)
        if (reached := self._precision()) and not reached["reached"]:
            error = "unknown" if math.isnan(reached["sem"]) else f"{reached['sem']:.3g}"
            cap = f"The cap of {request.trajectories:,} trajectories came first: the standard error is {error}."
            warnings.append(f"{cap}{precision.bound(request, self.summary)} Raise 'trajectories' to go on.")
        return warnings
