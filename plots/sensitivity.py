"""Which input matters: at the end, as a tornado, and over time."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from jumpchain.plots.canvas import INK, MUTED, Canvas, Vector, colour, counted, key, label, number, numbers, stroke
from jumpchain.plots.series import draw_band, draw_line

_USUAL_OUTPUTS, _MOST_BARS, _MOST_LINES = 4, 20, 8
_HEADINGS = {
    "derivatives": "derivatives",
    "differences": "differences from the job as given",
    "total": "Sobol's indices",
}


class _Effect(NamedTuple):
    """Over time, with its 95% interval."""

    value: Vector
    low: Vector
    high: Vector


def _member(canvas: Canvas) -> str:
    return next(name for name in _HEADINGS if canvas.result.get(name))


def _effects(canvas: Canvas, member: str, output: str) -> dict[str, _Effect]:
    found = {}
    for name, figures in canvas.result[member][output].items():
        value = np.atleast_1d(numbers(figures["value"]))
        if "ci95" in figures:
            found[name] = _Effect(value, *numbers(figures["ci95"]).reshape(-1, 2).T)
        else:
            found[name] = _Effect(value, *(value + sign * 1.96 * numbers(figures["sem"]) for sign in (-1, 1)))
    return found


def _details(canvas: Canvas) -> list[str]:
    result = canvas.result
    if result.get("samples"):
        return [counted(result["samples"], "sample", "samples"), "with 95% intervals"]
    sampled = [counted(result["trajectories"], "pair", "pairs"), "with 95% intervals"] if result["trajectories"] else []
    return [result["method"].replace("_", " "), *sampled]


def _at_the_end(canvas: Canvas, member: str, output: str) -> tuple[dict[str, Vector], str]:
    """Each effect with its interval, and their unit. Derivatives compare only as elasticities, where those exist."""
    ends = {name: np.array([it[-1] for it in effect]) for name, effect in _effects(canvas, member, output).items()}
    if member != "derivatives":
        return ends, "Difference" if member == "differences" else "Share of the variance"
    elasticities = {name: np.ravel(numbers(it["elasticity"]))[-1] for name, it in canvas.result[member][output].items()}
    if not all(np.isfinite(it) and (it or not ends[name][0]) for name, it in elasticities.items()):
        return ends, "Derivative"
    return {name: it * (elasticities[name] / it[0] if it[0] else 0) for name, it in ends.items()}, "Elasticity"


def tornado(canvas: Canvas) -> None:
    member, result = _member(canvas), canvas.result
    outputs = canvas.choose(result[member], _USUAL_OUTPUTS, "output")
    panels = canvas.panels(len(outputs), share_x=False)
    for axes, output in zip(panels, outputs, strict=True):
        ends, unit = _at_the_end(canvas, member, output)
        names = sorted(ends, key=lambda name: -np.nan_to_num(abs(ends[name][0])))[:_MOST_BARS]
        series = [(ends, 0.0, 0.62)]
        if member == "total":
            series = [(ends, -0.18, 0.36), (_at_the_end(canvas, "first_order", output)[0], 0.18, 0.36)]
        for index, (effects, offset, height) in enumerate(series):
            (value, *interval), places = np.array([effects[name] for name in names]).T, np.arange(len(names)) + offset
            tints = [colour(index if member == "total" else int(it < 0)) for it in value]
            axes.barh(places, np.nan_to_num(value), height, color=tints)
            axes.hlines(places, *interval, color=INK, linewidth=1.2)
        axes.axvline(0, color=MUTED, linewidth=0.8)
        axes.set_yticks(range(len(names)), [label(name, 24) for name in names])
        axes.set(xlabel=unit, ylim=(len(names) - 0.4, -0.6))
        axes.grid(axis="y", visible=False)
        when = f" at t = {number(result['times'][-1])}" if isinstance(result["baseline"][output], list) else ""
        left_out = f" (the largest {len(names)} of {len(ends):,})" if len(names) < len(ends) else ""
        axes.set_title(f"{label(output)}{when}{left_out}", loc="left")
    rows = -(-len(outputs) // (1 if len(outputs) < 4 else 2 if len(outputs) < 9 else 3))
    canvas.set_height(max(300, 110 + rows * (80 + len(names) * (34 if member == "total" else 24))))
    if member == "total":
        canvas.legend([(name, Patch(color=colour(index))) for index, name in enumerate(("total", "first order"))])
    canvas.title(_HEADINGS[member], *_details(canvas))


def over_time(canvas: Canvas) -> None:
    member, result = _member(canvas), canvas.result
    times = numbers(result["times"])
    timed = [name for name, values in result["baseline"].items() if isinstance(values, list)]
    outputs = {
        name: _effects(canvas, member, name) for name in canvas.choose(timed, _USUAL_OUTPUTS, "output over time")
    }
    names = list(next(iter(outputs.values())))
    shown = names[:_MOST_LINES]
    if member == "derivatives":  # Each has a unit of its own, and so a panel.
        shown = names[: max(12 // len(outputs), 1)]
        panels = [(f"d {label(it, 18)} / d {label(name, 18)}", it, [name]) for it in outputs for name in shown]
    else:
        panels = [(label(it, 20), it, shown) for it in outputs]
    for axes, (title, output, lines) in zip(canvas.panels(len(panels), "Time"), panels, strict=True):
        axes.axhline(0, color=MUTED, linewidth=0.8)
        for name in lines:
            value, low, high = outputs[output][name]
            draw_band(axes, times, low, high, colour(names.index(name)))
            draw_line(axes, times, value, **stroke(names.index(name)))
        axes.set_title(title, loc="left")
        axes.margins(x=0)
    keys: list[tuple[str, Artist]] = [(label(name), key(**stroke(index))) for index, name in enumerate(shown)]
    canvas.legend([] if member == "derivatives" else keys)
    left_out = f"{len(shown)} of {len(names):,} inputs" if len(shown) < len(names) else ""
    canvas.title("total Sobol indices" if member == "total" else _HEADINGS[member], *_details(canvas), left_out)


PLOTS = {"tornado": tornado, "over_time": over_time}
