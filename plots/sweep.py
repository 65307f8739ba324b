"""The cases of a sweep side by side."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from jumpchain.plots.canvas import INK, Canvas, Json, Vector, colour, counted, key, label, number, numbers
from jumpchain.plots.series import draw_band, draw_line, spread
from jumpchain.schemas.errors import InputError

_MOST_LINES = 200
_MOST_BANDS = 5
_MOST_KEYS = 12
_MOST_TICKS = 10
_WRITTEN_CELLS = 64
_WIDE_RANGE = 100


def case_label(values: Json) -> str:
    return ", ".join(f"{label(name, 16)} = {number(value)}" for name, value in values.items())


def lines(canvas: Canvas) -> None:
    cases = _succeeded(canvas)
    names = canvas.choose(_recorded(canvas), 4)
    drawn = [cases[index] for index in _evenly(len(cases), _MOST_LINES)]
    tints, band = _ramp(len(drawn)), ""
    for axes, name in zip(canvas.panels(len(names), "Time"), names, strict=True):
        for case, tint in zip(drawn, tints, strict=True):
            if "statistics" in case["result"] and len(drawn) <= _MOST_BANDS:
                low, high, band = spread(case["result"]["statistics"][name])
                draw_band(axes, numbers(case["result"]["times"]), low, high, tint, 0.13)
            draw_line(axes, numbers(case["result"]["times"]), _course(case["result"], name), color=tint, linewidth=1.5)
        axes.set_ylabel(label(name, 20))
        axes.margins(x=0)
        canvas.scale(axes)
    canvas.legend([(case_label(drawn[at]["values"]), key(color=tints[at])) for at in _evenly(len(drawn), _MOST_KEYS)])
    thinned = f"{len(drawn)} drawn" if len(drawn) < len(cases) else ""
    what = {"ode": "solution", "markov_chain": "rewards so far"}.get(canvas.result["job_kind"], "mean")
    canvas.title(f"{what} in each case", *_describe(canvas), band and f"bands: {band}", thinned)


def response(canvas: Canvas) -> None:
    """The outcome against the first swept name, with a line for each combination of the others."""
    cases, names = _succeeded(canvas), _outcomes(canvas, 4)
    swept = list(cases[0]["values"])
    across = max(swept, key=lambda name: len({case["values"].get(name) for case in cases}), default=None)
    if across is None or any(case["values"].keys() != set(swept) for case in cases):
        raise InputError("This plot needs cases that all set the same names. The plot 'sweep' shows any cases.")
    groups: dict[str, list[Json]] = {}
    for case in cases:
        groups.setdefault(case_label({it: case["values"][it] for it in swept if it != across}), []).append(case)
    drawn = [list(groups)[index] for index in _evenly(len(groups), _MOST_KEYS)]
    entries: dict[str, Artist] = {}
    for axes, name in zip(canvas.panels(len(names), label(across)), names, strict=True):
        for group, tint in zip(drawn, _ramp(len(drawn)), strict=True):
            members = sorted(groups[group], key=lambda case: case["values"][across])
            x = numbers([case["values"][across] for case in members])
            y, low, high = numbers([_outcome(case["result"], name) for case in members]).T
            axes.vlines(x, low, high, color=tint, linewidth=1)
            (entries[group],) = axes.plot(x, y, color=tint, marker="o" if len(x) <= 40 else "", markersize=4)
        axes.set_ylabel(_outcome_label(canvas, name))
        if x[0] > 0 and x[-1] >= _WIDE_RANGE * x[0] and np.median(x) < x[-1] / 4:
            axes.set_xscale("log")
        canvas.scale(axes)
    canvas.legend([(group, line) for group, line in entries.items() if group])
    bars = (
        "bars are 95% intervals"
        if canvas.result["job_kind"] == "ensemble" or canvas.request["job"].get("samples")
        else ""
    )
    thinned = f"{len(drawn)} of {len(groups)} lines drawn" if len(drawn) < len(groups) else ""
    canvas.title(_heading(canvas), *_describe(canvas), bars, thinned)


def heatmap(canvas: Canvas) -> None:
    _succeeded(canvas)
    grid = canvas.request["grid"]
    (up, rows), (across, columns) = (
        [(it["name"], it["values"]) for it in grid] if isinstance(grid, list) else grid.items()
    )
    names = _outcomes(canvas, 4)
    panels = canvas.panels(len(names), share_x=False, columns=2)
    canvas.set_height(480 if len(names) == 1 else 90 + 290 * ((len(names) + 1) // 2))
    for axes, name in zip(panels, names, strict=True):
        outcomes = [case["result"] and _outcome(case["result"], name)[0] for case in canvas.result["cases"]]
        table = numbers(outcomes).reshape(len(rows), len(columns))
        logarithmic = canvas.options.log and (table > 0).any()
        picture = axes.imshow(
            table, origin="lower", aspect="auto", interpolation="none", norm="log" if logarithmic else None
        )
        most_ticks = _MOST_TICKS if len(names) == 1 else _MOST_TICKS // 2
        for axis, values in ((axes.xaxis, columns), (axes.yaxis, rows)):
            places = [int(at) for at in MaxNLocator(most_ticks, integer=True).tick_values(0, len(values) - 1)]
            places = [at for at in dict.fromkeys(places) if 0 <= at < len(values)]
            axis.set_ticks(places, [number(values[at], 3) for at in places])
        axes.set(xlabel=label(across), ylabel=label(up), title=_outcome_label(canvas, name))
        axes.grid(False)
        if table.size <= _WRITTEN_CELLS and len(columns) <= most_ticks:
            shades = numbers(picture.norm(table.ravel())).reshape(table.shape)
            for (row, column), value in np.ndenumerate(table):
                light = not np.isfinite(value) or shades[row, column] > 0.55
                text = number(value, 3) if np.isfinite(value) else "–"
                axes.text(column, row, text, ha="center", va="center", size=8, color=INK if light else "white")
        canvas.figure.colorbar(picture, pad=0.02).outline.set_visible(False)
    canvas.title(_heading(canvas), *_describe(canvas))


def _succeeded(canvas: Canvas) -> list[Json]:
    cases = [case for case in canvas.result["cases"] if case["result"]]
    if not cases:
        raise InputError("Every case of this sweep failed, so there is nothing to draw.")
    return cases


def _describe(canvas: Canvas) -> list[str]:
    cases, job = canvas.result["cases"], canvas.request["job"]
    failed = sum(case["result"] is None for case in cases)
    each = {"ode": "rate equations", "markov_chain": "Markov chain"}.get(job["kind"], "master equation")
    if job["kind"] == "ensemble":
        each = "up to " * bool(job["precision"]) + counted(job["trajectories"], "trajectory", "trajectories") + " each"
    return [counted(len(cases), "case", "cases"), f"{failed:,} failed" if failed else "", each]


def _recorded(canvas: Canvas) -> list[str]:
    job = canvas.request["job"]
    return list(job["rewards" if job["kind"] == "markov_chain" else "record"])


def _heading(canvas: Canvas) -> str:
    if canvas.result["job_kind"] == "markov_chain":
        return "total rewards"
    if canvas.request["job"].get("steady_state"):
        return "steady state"
    if canvas.request["job"]["t_end"] is None:
        return "outcome in the long run"
    return f"outcome at time {number(canvas.request['job']['t_end'], 6)}"


def _evenly(count: int, most: int) -> list[int]:
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]


def _ramp(count: int) -> list[str]:
    return list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.85, count)))) if count > 1 else [colour(0)]


def _course(result: Json, name: str) -> Vector:
    if result["kind"] == "markov_chain":
        return numbers(result["rewards"][name]["by_time"])
    return numbers(result["values"][name] if result["kind"] == "ode" else result["statistics"][name]["mean"])


def _outcomes(canvas: Canvas, usual: int) -> list[str]:
    job = canvas.request["job"]
    return canvas.choose(
        dict.fromkeys([*job.get("passages", ()), *_recorded(canvas)]), usual, "recorded name or passage"
    )


def _outcome_label(canvas: Canvas, name: str) -> str:
    job = canvas.request["job"]
    if name in job.get("passages", ()):
        return f"time of {label(name, 16)}" if job["kind"] == "ode" else f"P({label(name, 16)})"
    return label(name, 20) if job["kind"] in ("ode", "markov_chain") else f"mean {label(name, 16)}"


def _outcome(result: Json, name: str) -> tuple[float | None, float | None, float | None]:
    """A passage's probability, a reward or a final mean, and its 95% interval if it was sampled."""
    long_run_only = result["kind"] == "master_equation" and len(result["times"]) == 1 and "stationary" in result
    if passage := result.get("passages", {}).get(name):
        low, high = passage.get("ci95") or (None, None)
        if long_run_only:
            return passage["eventual_probability"], None, None
        return passage["time" if result["kind"] == "ode" else "probability"], low, high
    if rest := result.get("steady_state"):
        return (rest["values"] or {}).get(name), None, None
    if long_run_only:
        return result["stationary"] and result["stationary"]["statistics"][name]["mean"], None, None
    if reward := result.get("rewards", {}).get(name):
        total, sem = numbers([reward["total"], reward.get("sem")])
        return total, total - 1.96 * sem, total + 1.96 * sem
    value = _course(result, name)[-1]
    sem = numbers(result["statistics"][name]["sem"])[-1] if result["kind"] == "ensemble" else np.nan
    return value, value - 1.96 * sem, value + 1.96 * sem


PLOTS = {"sweep": lines, "response": response, "heatmap": heatmap}
