"""All that is kept of finished trajectories. Its size does not grow with their number."""

from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.jit import aligned_zeros, in_whole_tiles
from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.statistics import windows
from jumpchain.engine.statistics.buckets import Scale, even_scale, relative_scale
from jumpchain.engine.statistics.histograms import Histograms
from jumpchain.engine.statistics.moments import Moments
from jumpchain.engine.statistics.pairs import Comoments, JointHistogram
from jumpchain.schemas.floats import Flags, Floats
from jumpchain.schemas.trajectories import FEWEST_BUCKETS

_QUANTILE_BUCKETS, _FOR_WIDE_REALS, _FINAL_BUCKETS, _BUCKETS_IN_ALL = 4096, 32_768, 65_536, 2**25
_FINAL_BINS_OF_REALS = 128
_HALF_WORD = 32


def _buckets(most: int, columns: int) -> int:
    """Very wide outputs get fewer, to bound memory."""
    return max(min(most, 1 << ((_BUCKETS_IN_ALL // columns).bit_length() - 1)), FEWEST_BUCKETS)


class Columns:
    """What the columns of a trajectory's row are."""

    def __init__(self, setup: Setup, with_quantiles: bool) -> None:
        self.setup, self.with_quantiles, program = setup, with_quantiles, setup.program
        self.final = slice(setup.cells - len(program.recorded), setup.cells)
        self.peaks = slice(setup.cells, setup.cells + 2 * len(program.extremes))
        self.arrivals = slice(self.peaks.stop, setup.cells + program.outcomes)
        self.final_width = in_whole_tiles(len(program.recorded))

    @cached_property
    def whole(self) -> Flags:
        setup, whole = self.setup, np.zeros(self.setup.row_length, np.bool_)
        whole[: setup.cells] = np.tile(np.array(setup.whole(setup.program.recorded), np.bool_), len(setup.grid))
        whole[self.peaks][::2] = setup.whole(setup.program.extremes)
        whole[self.arrivals.stop :] = True
        return whole

    @cached_property
    def pairs(self) -> NDArray[np.int64]:
        """The columns of `joint`, by member of the pair, pair and time."""
        outputs = self.setup.model.outputs
        names = list(outputs.recorded)
        places = np.array([[names.index(pair[side]) for pair in outputs.joint] for side in (0, 1)], np.int64)
        columns: NDArray[np.int64] = places[..., None] + len(names) * np.arange(len(self.setup.grid))
        return columns

    def quantile_scale(self, low: Floats, high: Floats, smallest: Floats) -> Scale:
        budgets = (_buckets(most, len(low)) for most in (_QUANTILE_BUCKETS, _FOR_WIDE_REALS))
        return relative_scale(low, high, smallest, self.whole, *budgets)

    def final_scale(self, low: Floats, high: Floats, smallest: Floats) -> Scale:
        whole = self.final_of(self.whole.astype(np.float64)) > 0
        buckets = np.where(whole, _buckets(_FINAL_BUCKETS, len(low)), _FINAL_BINS_OF_REALS)
        return even_scale(low, high, whole, buckets)

    def final_of(self, rows: Floats) -> Floats:
        """The columns of the last time, padded to whole tiles."""
        final = aligned_zeros(*rows.shape[:-1], self.final_width)
        final[..., : self.final.stop - self.final.start] = rows[..., self.final]
        return final


class Summary:
    def __init__(self, columns: Columns, record: Record | None = None) -> None:
        setup, record = columns.setup, record or {}
        self.columns = columns
        self.trajectories: int = record.get("trajectories", 0)
        self.matched: int = record.get("matched", 0)
        self.events: int = record.get("events", 0)
        self.doubted: int = record.get("doubted", 0)
        """See `variable_warnings`."""
        self.moments = Moments(record.get("moments"))
        self.quantiles = Histograms(columns.quantile_scale, record.get("quantiles"), ~columns.whole)
        self.windows: Floats | None = record.get("windows")
        """Where `quantiles` are still whole, if they have been narrowed."""
        self.final = Histograms(columns.final_scale, record.get("final"))
        self.comoments = Comoments(record.get("comoments"))
        last, tables = columns.pairs[..., -1].T, record.get("joint") or repeat(None)
        self.joint = [JointHistogram(tuple(columns.whole[it]), table) for it, table in zip(last, tables, strict=False)]
        # The high and low halves of each reaction's firings, summed apart so that neither can overflow.
        self.firings = record.get("firings", np.zeros((2, len(setup.model.reactions)), np.int64))
        # For each passage, and then the stop, how many trajectories got there since the grid time before.
        watched = columns.arrivals.stop - columns.arrivals.start
        self.arrivals = record.get("arrivals", np.zeros((watched, len(setup.grid)), np.int64))

    def record(self) -> Record:
        plain = {
            name: getattr(self, name)
            for name in ("trajectories", "matched", "events", "doubted", "firings", "arrivals", "windows")
        }
        parts = {name: getattr(self, name).record() for name in ("moments", "quantiles", "final", "comoments")}
        return plain | parts | {"joint": [table.record() for table in self.joint]}

    def add(self, batch: Population) -> None:
        """Blanks the rows of the trajectories that do not meet `given`."""
        columns, grid = self.columns, self.columns.setup.grid
        rows, matched = batch.rows, batch.matched > 0
        rows[~matched] = np.nan
        halves = np.array(np.divmod(batch.firings[:, 0], 1 << _HALF_WORD))
        halves[0] += batch.firings[:, 1]
        self.trajectories += len(batch)
        self.matched += int(matched.sum())
        self.doubted = max(self.doubted, int(batch.faults[:, 1].max(initial=0)))
        self.events += (int(halves[0].sum()) << _HALF_WORD) + int(halves[1].sum())
        self.firings = self.firings + halves[:, 1]
        for arrivals, times in zip(self.arrivals, rows[:, columns.arrivals].T, strict=True):
            arrivals += np.bincount(np.searchsorted(grid, times), minlength=len(grid) + 1)[:-1]
        self.moments.add(batch.first, rows)
        low, high = self.moments.range()
        if columns.with_quantiles:
            self.quantiles.add(rows, low, high)
        self.final.add(columns.final_of(rows), columns.final_of(low), columns.final_of(high))
        if self.joint:
            self.comoments.add(batch.first, paired := rows[:, columns.pairs])
            for table, values in zip(self.joint, paired[..., -1].T, strict=True):
                table.add(values)

    def narrow(self, shares: list[float]) -> None:
        """For a summary of independent trajectories that has all it will get by `add`, and is to be merged."""
        self.windows = windows.narrow(self.quantiles, shares, self.matched) if shares else None

    def merged(self, other: "Summary") -> "Summary":
        if not (self.trajectories and other.trajectories):
            return self if self.trajectories else other
        self.trajectories += other.trajectories
        self.matched += other.matched
        self.events += other.events
        self.doubted = max(self.doubted, other.doubted)
        self.firings, self.arrivals = self.firings + other.firings, self.arrivals + other.arrivals
        self.moments.merge(other.moments)
        low, high = self.moments.range()
        self.quantiles.merge(other.quantiles, low, high)
        self.windows = windows.overlap(self.windows, other.windows)
        self.final.merge(other.final, self.columns.final_of(low), self.columns.final_of(high))
        self.comoments.merge(other.comoments)
        for table, more in zip(self.joint, other.joint, strict=True):
            table.merge(more)
        return self

    def mean_firings(self) -> list[float | None]:
        totals = ((high << _HALF_WORD) + low for high, low in zip(*self.firings.tolist(), strict=True))
        return [total / self.matched if self.matched else None for total in totals]
