"""What a fit asks of its model, its data and its experiments together."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.fit.observations import Columns, Observations
from jumpchain.schemas.fit.schedule import Period, Stage
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Expression, Number, names
from jumpchain.schemas.language.features import MASTER_EQUATION, RATE_EQUATIONS
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.limits import Limit

DATA_ROWS = Limit("DATA_ROWS", 500_000, "rows of data in a fit")
ESTIMATED = Limit("ESTIMATED", 500, "estimated names")
PARTICLE_VALUES = Limit("PARTICLE_VALUES", 100_000_000, "values held by the particles of one filter")
PARTICLE_OVERHEAD = 24
"""The values that a particle holds beside its state."""
_LONG_WAIT = 20


def check_lengths(data: Columns) -> None:
    (first, cells), *others = data.items()
    DATA_ROWS.check(len(cells), "data")
    for name, other in others:
        if len(other) != len(cells):
            detail = f"{quote(name)} has {len(other):,} rows, but {quote(first)} has {len(cells):,}."
            raise InputError(f"{detail} Write null where a value is missing.", "data", name)


def settable(network: Network, written: str, *path: str | int) -> str:
    with at(*path):
        return network.settable(written)


def stages(
    periods: Sequence[Period], network: Network, t_start: float, estimated: Collection[str]
) -> tuple[Stage, ...]:
    """A steady state that no period follows is left at `t_start`."""
    found: list[Stage] = []
    for index, period in enumerate(periods):
        if found and not float(period.time) > found[-1].time:
            raise InputError("Each period must begin later than the one before.", index, "time")
        values: dict[str, Expression] = {}
        for written, formula in period.set.items():
            with at(index, "set", written):
                name = written if written in network.parameters else network.settable(written)
                if name in estimated and not found:
                    raise InputError(f"{quote(name)} is estimated, so the first period cannot set it.")
                values[name] = network.vocabulary.parse(formula) if isinstance(formula, str) else Number(formula)
                for read in (it for it in names(values[name]) if not found and it not in network.parameters):
                    raise InputError(f"The first period may read only parameters, and {quote(read)} is none.")
        found.append(Stage(float(period.time), values))
    return tuple(found) if math.isfinite(found[-1].time) else (*found, Stage(t_start, {}))


def check_times(data: Observations, schedules: Mapping[str, Sequence[Stage]], t_start: float, settles: bool) -> None:
    own = {label: next(it.time for it in periods if math.isfinite(it.time)) for label, periods in schedules.items()}
    starts = np.array([own.get(label, t_start) for label in data.labels])[data.series]
    for row in np.flatnonzero(data.times < starts)[:1]:
        detail = f"The model starts at t = {starts[row]:g}, after {data.describe(row)}."
        raise InputError(f"{detail} Start it sooner, with 't_start' or 'origin'.", "data")
    for row in np.flatnonzero(np.isinf(data.times) & (not settles))[:1]:
        raise InputError(f"Only the likelihood 'ode' reaches a steady state, as {data.describe(row)} asks.", "data")


def check_model(network: Network, likelihood: str, given: Collection[str], laws: Mapping[str, Law]) -> None:
    """For the likelihoods that sample nothing. The drawn names that are `given` are not hidden."""
    for name, law in network.drawn.items():
        if name not in given and not (likelihood == "master_equation" and DISTRIBUTIONS[law.law].discrete):
            detail = (
                f"The likelihood {quote(likelihood)} cannot average over {quote(name)}, drawn from {quote(law.law)}."
            )
            raise InputError(f"{detail} Estimate it, or use 'particle_filter'.", "likelihood")
    fixed = network.with_values(dict.fromkeys(network.drawn, 1.0))
    (RATE_EQUATIONS if likelihood == "ode" else MASTER_EQUATION).check(fixed)
    for column in (name for name, law in laws.items() if law.is_exact and likelihood == "ode"):
        detail = "The rate equations never hit a value exactly. Give it noise, as in 'normal(X, 0.1)'."
        raise InputError(detail, "observe", column)


def data_warnings(data: Observations, t_start: float) -> list[str]:
    found = [f"The column {quote(name)} is empty." for name, it in data.measured.items() if np.isnan(it).all()]
    times = [data.times[~np.isnan(it)] for it in data.measured.values()]
    if data.labels == [""] and any((np.diff(it) == 0).any() for it in times):
        found.append(
            "Several rows have the same time, and count as repeated measurements of one run. If they are of "
            "independent runs, name the column that tells those apart in 'series'."
        )
    first, last = float(data.times.min()), float(data.times.max())
    if first < last and first - t_start > _LONG_WAIT * (last - first):
        found.append(
            f"The model starts at t = {t_start:g}, long before the data at {first:g}. If the times are years or a "
            "spreadsheet's numbers for dates, set 't_start'."
        )
    return found
