"""The plots of a fit: the data over its bands, the posterior in pairs, and profiles."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jumpchain.plots.canvas import (
    INK,
    MUTED,
    Canvas,
    Json,
    Vector,
    colour,
    counted,
    key,
    label,
    number,
    numbers,
    stroke,
)
from jumpchain.plots.series import draw_band, draw_line, spread

_USUAL_COLUMNS, _USUAL_PAIRED, _USUAL_PROFILES, _MOST_DOTS = 9, 6, 12, 4000
_DROP_95 = 1.92
_SOURCES = {"particle_filter": "particle filter", "master_equation": "master equation", "ode": "rate equations"}


def _provenance(result: Json) -> list[str]:
    facts = [_SOURCES[result["likelihood"]] + (f", {result['particles']:,} particles" if result["particles"] else "")]
    if result["log_likelihood"] is not None:
        facts.append(f"log-likelihood {number(result['log_likelihood'], 6)}")
    return facts


def _timed(times: object) -> Vector:
    """A steady state is drawn a little past the last time."""
    found = numbers(times)
    return np.where(np.isnan(found), 1.1 * np.nanmax(found, initial=0) or 1, found)


def fit(canvas: Canvas) -> None:
    result, observed = canvas.result, canvas.result["observed"]
    parts = {part: result[part] for part in ("fitted", "prediction") if result[part]}
    known = [*observed["values"], *(name for part in parts.values() for name in part["statistics"])]
    names = canvas.choose(known, _USUAL_COLUMNS, "name") if canvas.options.names else []
    names = names or canvas.choose(observed["values"], _USUAL_COLUMNS)
    origin = canvas.request.get("origin")
    panels = canvas.panels(len(names), f"Days since {label(origin)}" if origin else "Time")
    apart = list((parts.get("fitted") or {}).get("series") or ())
    times, owners = _timed(observed["times"]), np.array(observed["series"] or ())
    marks: dict[str, Artist] = {"data": key(color=INK, marker="o", markersize=4, linestyle="")}
    for axes, name in zip(panels, names, strict=True):
        axes.set_ylabel(label(name, 20))
        canvas.scale(axes)
        values = numbers(observed["values"].get(name, np.full(len(times), np.nan)))
        for index, series in enumerate(apart or [None]):
            own = ~np.isnan(values) & (owners == series if series is not None else True)
            if apart and name in observed["values"] and not own.any():
                continue
            for part, bands in parts.items():
                style = stroke(index) if apart else {"color": colour(part == "prediction")}
                band = _draw(axes, bands if series is None else bands["series"][series], name, style, bool(apart))
                marks |= {label(series) if series is not None else part: key(**style)}
                marks |= {band: Patch(color=MUTED, alpha=0.25, linewidth=0)}
            dots = np.flatnonzero(own)[:: 1 + int(own.sum()) // _MOST_DOTS]
            size, alpha = (4, 1.0) if len(dots) < 200 else (2, 0.25)
            axes.plot(
                times[dots], values[dots], "o", color=colour(index) if apart else INK, markersize=size, alpha=alpha
            )
        if apart and "prediction" in parts:
            axes.axvline(times.max(), color=MUTED, linewidth=0.8, linestyle=":")
    canvas.legend(list(marks.items()))
    lines = "lines are means" + ", given the data up to each time" * (result["likelihood"] != "ode")
    heading = "fit and forecast" if "prediction" in parts else "fit to the data"
    canvas.title(heading, lines * bool(parts), *_provenance(result))


def _draw(axes: Axes, bands: Json, name: str, style: Json, faint: bool) -> str:
    times, statistics = _timed(bands["times"]), bands["statistics"][name]
    low, high, band = spread(statistics)
    draw_band(axes, times, low, high, style["color"], 0.1 if faint else 0.18)
    draw_line(axes, times, numbers(statistics["mean"]), **style)
    return band.replace("of trajectories", "band")


def _is_wide(values: Vector) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * values.min())


def pairs(canvas: Canvas) -> None:
    result = canvas.result
    draws = {name: numbers(result["draws"][name]) for name in canvas.choose(result["draws"], _USUAL_PAIRED, "estimate")}
    size, names = len(draws), list(draws)
    canvas.set_height(min(260 + 170 * size, 960))
    grid = canvas.figure.subplots(size, size, squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = draws[names[column]], draws[names[row]]
        if row == column:
            bins = (np.geomspace if _is_wide(x) else np.linspace)(x.min(), x.max(), 26) if np.ptp(x) else 1
            axes.hist(x, bins, color=colour(0), alpha=0.75)
            for end in result["estimates"][names[row]]["ci95"]:
                axes.axvline(end, color=INK, linewidth=0.8, linestyle="--")
            axes.set_yticks([])
        else:
            axes.plot(x[:_MOST_DOTS], y[:_MOST_DOTS], ".", color=colour(0), markersize=3, alpha=0.3, rasterized=True)
            axes.set_yscale("log") if _is_wide(y) else axes.yaxis.set_major_locator(MaxNLocator(4))
            axes.set_ylabel(label(names[row], 18) * (column == 0))
            axes.tick_params(labelleft=column == 0)
        axes.set_xscale("log") if _is_wide(x) else axes.xaxis.set_major_locator(MaxNLocator(3 if size > 3 else 5))
        axes.set_xlabel(label(names[column], 18) * (row == size - 1))
    worth = f"{counted(len(draws[names[0]]), 'draw', 'draws')}, worth {result['ess']:,.0f}"
    canvas.title("the posterior", worth, "dashes mark 95% intervals", *_provenance(result))


def profiles(canvas: Canvas) -> None:
    found = canvas.result["profiles"]
    names = canvas.choose(found, _USUAL_PROFILES, "profiled name")
    panels = canvas.panels(len(names), share_x=False, columns=min(len(names), 2 if len(names) in (2, 4) else 3))
    for axes, name in zip(panels, names, strict=True):
        values, heights = numbers(found[name]["values"]), numbers(found[name]["log_likelihood"])
        axes.plot(values, heights - np.nanmax(heights), "o-", color=colour(0), markersize=3)
        axes.axhline(-_DROP_95, color=MUTED, linewidth=0.8, linestyle="--")
        ends = zip(found[name]["ci95"], (values[0], values[-1]), strict=True)
        axes.axvspan(
            *np.clip([last if it is None else it for it, last in ends], values[0], values[-1]),
            color=colour(0),
            alpha=0.1,
            linewidth=0,
        )
        axes.set(xlabel=label(name), ylim=(-4.5, 0.3), xscale="log" if _is_wide(values) else "linear")
    panels[0].set_ylabel("Log-likelihood, less its top")
    canvas.title("profile likelihoods", "shaded: the 95% interval", *_provenance(canvas.result))


PLOTS = {"fit": fit, "pairs": pairs, "profiles": profiles}
