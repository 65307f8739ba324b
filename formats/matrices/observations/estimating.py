"""From observations to the chain that is estimated from them: its form and its kind of time."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import compress, count
from typing import Any

import numpy as np

from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.labels import lookalikes
from jumpchain.formats.matrices.observations.states import Observations
from jumpchain.formats.matrices.options import ChainOptions
from jumpchain.schemas.columns import days
from jumpchain.schemas.floats import Floats


def draft_of(seen: Observations, options: ChainOptions) -> Draft:
    """Sequences where the observations are simply one step apart, and else a panel."""
    states = list(filter(None, dict.fromkeys(seen.state)))
    warnings, given = seen.warnings + lookalikes(states), options.of_chain(states)
    given.pop("normalize", None)
    of_panel = bool(given.keys() & {"allowed", "exact"} or seen.covariates or options.time == "continuous")
    if seen.time is None and not of_panel:
        return Draft("sequences", {"sequences": _sequences(seen)} | given, warnings=warnings)
    time = seen.time or _places(seen)
    steps, unit = _steps(seen, time)
    spans = _spans(seen, steps)
    if seen.wide and not of_panel and (spans == 1).all():
        return Draft("sequences", {"sequences": _sequences(seen)} | given, warnings=warnings + unit)
    if options.time is None:
        stepwise = (spans % 1 == 0).all() and 2 * (spans == 1).sum() > len(spans) and not seen.covariates
        given["time"] = "discrete" if stepwise else "continuous"
        why = "mostly one step apart" if stepwise else "at any times"
        warnings.append(f"The visits are taken to be {why}, so the chain is in {given['time']} time. 'time' sets that.")
    if given["time"] == "discrete" and unit:
        time, warnings = [None if it != it else it for it in steps.tolist()], warnings + unit
    elif unit:
        warnings.append("The times are dates, so rates are per day.")
    kept = [not seen.wide or state is not None for state in seen.state]
    columns = {"subject": seen.subject, "time": time, "state": seen.state}
    panel: dict[str, Any] = {name: list(compress(it, kept)) for name, it in columns.items() if it}
    if seen.covariates:
        panel["covariates"] = seen.covariates
    return Draft("visits", {"panel": panel} | given, lines=list(compress(seen.lines, kept)), warnings=warnings)


def _sequences(seen: Observations) -> list[list[str | None]]:
    """Without the gaps at their ends, which only fill the table."""
    found: dict[object, list[str | None]] = {}
    rows = range(len(seen.state)) if seen.time is None else sorted(range(len(seen.time)), key=seen.time.__getitem__)
    for row in rows:
        subject = seen.subject[row] if seen.subject else ""
        if subject is not None and (seen.state[row] is not None or subject in found):
            found.setdefault(subject, []).append(seen.state[row])
    for sequence in found.values():
        while sequence[-1] is None:
            sequence.pop()
    return list(found.values())


def _places(seen: Observations) -> list[int]:
    counters: defaultdict[object, Iterator[int]] = defaultdict(count)
    return [next(counters[it]) for it in seen.subject or [""] * len(seen.state)]


def _steps(seen: Observations, time: list[Any]) -> tuple[Floats, list[str]]:
    """The times as numbers. Dates count in the longest run of months, days or seconds that divides all their spans."""
    if not any(isinstance(it, str) for it in time):
        return np.array(time, np.float64), []
    dates = {it: datetime.fromisoformat(it) for it in set(time) if it}
    at_ends = all(it.day == monthrange(it.year, it.month)[1] for it in dates.values())
    if at_ends or len({(it.day, it.time()) for it in dates.values()}) == 1:
        counts, unit = np.array([12 * dates[it].year + dates[it].month if it else np.nan for it in time]), "month"
    elif ((counts := days(time, lambda _: ())[0]) % 1 > 0).any():
        counts, unit = np.round(counts * 86400), "second"
    else:
        unit = "day"
    step = max(int(np.gcd.reduce(_spans(seen, counts).astype(np.int64))), 1)
    return (counts - np.nanmin(counts)) / step, [f"One step is {step:,} {unit}{'s' * (step > 1)}."]


def _spans(seen: Observations, times: Floats) -> Floats:
    """From each visit to the next of the same subject."""
    codes: dict[object, int] = {}
    subject = np.array([codes.setdefault(it, len(codes)) for it in seen.subject or [""] * len(times)])
    order = np.lexsort((times, subject))
    spans: Floats = np.diff(np.clip(times[order], -1e200, 1e200))[np.diff(subject[order]) == 0].round(9)
    return spans[spans > 0]
