"""Distributions: of values at one time, of values over time, and of passage times."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jumpchain.plots.canvas import Canvas, Json, Vector, colour, label, number, numbers, stroke
from jumpchain.plots.series import describe_ensemble, draw_line
from jumpchain.schemas.errors import InputError

_USUAL_NAMES = 6
_SAMPLED_BARS = 100
_EXACT_BARS = 400
_UNSEEN = 1e-5
"""Tails whose probabilities are below this share of the largest are left off a linear axis."""


def final_histogram(canvas: Canvas) -> None:
    final = canvas.result["final"]
    names = canvas.choose(final, _USUAL_NAMES)
    total = sum(final[names[0]]["counts"])
    most_bars = int(np.clip(2 * math.sqrt(total), 12, _SAMPLED_BARS))
    for index, (axes, name) in enumerate(zip(_law_panels(canvas, names, "Trajectories"), names, strict=True)):
        values, counts = numbers(final[name]["values"]), numbers(final[name]["counts"])
        _draw_bars(axes, values, counts, colour(index), most_bars, final[name].get("bin_width"))
        if not canvas.options.log:
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    canvas.title(f"distribution at time {number(canvas.result['times'][-1], 6)}", *describe_ensemble(canvas))


def final_law(canvas: Canvas) -> None:
    _draw_laws(canvas, canvas.result["marginals"], last_row=True)
    canvas.title(f"distribution at time {number(canvas.result['times'][-1], 6)}", *_describe_solution(canvas.result))


def stationary(canvas: Canvas) -> None:
    """Where the process ends in absorption, the quasi-stationary law is the one that tells something."""
    if quasi := canvas.result.get("quasi_stationary"):
        _draw_laws(canvas, quasi["marginals"])
        canvas.title("quasi-stationary distribution", "the long-run law of the process while it is not absorbed")
    elif limit := canvas.result.get("stationary"):
        _draw_laws(canvas, limit["marginals"])
        canvas.title("stationary distribution", "from the master equation")
    else:
        raise InputError("The result has no stationary distribution. Its warnings say why.")


def marginals(canvas: Canvas) -> None:
    result = canvas.result
    names, times = canvas.choose(result["marginals"], 4), numbers(result["times"])
    for axes, name in zip(canvas.panels(len(names), "Time"), names, strict=True):
        values, table = (numbers(result["marginals"][name][member]) for member in ("values", "probabilities"))
        peaks = table.max(axis=1)
        seen = _seen((table / peaks[:, None]).max(axis=0), 1e-9 if canvas.options.log else 1e-4)
        edges, table = binned(values[seen], table[:, seen], _EXACT_BARS)
        # A certain start would otherwise take the whole colour scale for itself.
        top = float(np.median(table.max(axis=1))) * 1.5 if not canvas.options.log else 1
        scale: Normalize = (
            LogNorm(1e-9, 1, clip=True) if canvas.options.log else PowerNorm(0.5, 0, min(top, table.max()))
        )
        picture = axes.pcolorfast(cell_edges(times), edges, np.maximum(table.T, 1e-300), cmap="Blues", norm=scale)
        draw_line(axes, times, numbers(result["statistics"][name]["mean"]), color=colour(1), linewidth=1.4)
        axes.set_ylabel(label(name, 20))
        axes.grid(False)
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        bar = canvas.figure.colorbar(
            picture, label="Probability", extend="max" if top < table.max() else "neither", pad=0.02
        )
        bar.outline.set_visible(False)
    canvas.title("distribution over time", "the line is the mean", *_describe_solution(result))


def passages(canvas: Canvas) -> None:
    result = canvas.result
    axes = canvas.axes("Time", "Probability of having got there")
    entries: list[tuple[str, Artist]] = []
    for index, name in enumerate(canvas.choose(result["passages"], 8, "passage")):
        passage = result["passages"][name]
        draw_line(axes, numbers(result["times"]), numbers(passage["cdf"]), **stroke(index))
        text = f"{label(name, 16)} ({label(canvas.request['passages'][name], 16)})"
        if passage["probability"] is not None:
            text += f": {number(passage['probability'], 3)}"
            if interval := passage.get("ci95"):
                axes.vlines(result["times"][-1], *interval, color=colour(index), linewidth=5, alpha=0.4, clip_on=False)
        entries.append((text, axes.lines[-1]))
    axes.margins(x=0)
    canvas.scale(axes)
    if not canvas.options.log:
        axes.set_ylim(0, None if any(result["passages"][it]["probability"] for it in result["passages"]) else 1)
    sampled = result["kind"] == "ensemble"
    canvas.legend(
        entries + ([("95% interval at the end", Patch(color="grey", alpha=0.4, linewidth=0))] if sampled else [])
    )
    canvas.title("first-passage times", *(describe_ensemble(canvas) if sampled else _describe_solution(result)))


def binned(values: Vector, weights: Vector, most: int, spacing: float | None = None) -> tuple[Vector, Vector]:
    """Edges of at most `most` equal bins, and the sums of the last axis of `weights` in them.

    Each bin spans the same number of the values' own steps: otherwise the bars would form a comb.
    """
    span = values[-1] - values[0]
    if spacing is None and (values == np.round(values)).all() and span < 2**62:
        spacing = float(np.gcd.reduce((values - values[0]).astype(np.int64))) if len(values) > 2 else 1.0
    spacing = spacing or span / (most - 1) or abs(values[0]) / 100 or 1.0
    width = spacing * math.ceil((round(span / spacing) + 1) / most)
    start = values[0] - spacing / 2
    places = ((values - start) // width).astype(int)
    sums = np.zeros((places[-1] + 1, *weights.shape[:-1]))
    np.add.at(sums, places, weights.T)
    return start + width * np.arange(len(sums) + 1), sums.T


def cell_edges(centres: Vector) -> Vector:
    if len(centres) == 1:
        return numbers([centres[0] - 0.5, centres[0] + 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _describe_solution(result: Json) -> list[str]:
    return [f"master equation on {result['states']:,} states", f"error bound {number(result['error_bound'] or 0, 2)}"]


def _seen(weights: Vector, share: float) -> slice:
    kept = np.flatnonzero(weights >= share * weights.max())
    return slice(kept[0], kept[-1] + 1)


def _law_panels(canvas: Canvas, names: list[str], y_label: str) -> list[Axes]:
    columns = len(names) if len(names) < 4 else 2 if len(names) == 4 else 3
    panels = canvas.panels(len(names), share_x=False, columns=columns)
    canvas.set_height(max(420 if columns == 1 else 360, 80 + 210 * math.ceil(len(names) / columns)))
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.set(xlabel=label(name), ylabel="" if index % columns else y_label)
        axes.grid(False, axis="x")
        canvas.scale(axes)
    return panels


def _draw_laws(canvas: Canvas, laws: Json, last_row: bool = False) -> None:
    names = canvas.choose(laws, _USUAL_NAMES)
    for index, (axes, name) in enumerate(zip(_law_panels(canvas, names, "Probability"), names, strict=True)):
        law = numbers(laws[name]["probabilities"][-1] if last_row else laws[name]["probabilities"])
        seen = _seen(law, 1e-12 if canvas.options.log else _UNSEEN)
        _draw_bars(axes, numbers(laws[name]["values"])[seen], law[seen], colour(index), _EXACT_BARS)


def _draw_bars(axes: Axes, values: Vector, weights: Vector, tint: str, most: int, spacing: float | None = None) -> None:
    finite = np.isfinite(values)
    if not finite.any():
        axes.text(0.5, 0.5, "no values", transform=axes.transAxes, ha="center")
        return
    edges, sums = binned(values[finite], weights[finite], most, spacing)
    width = edges[1] - edges[0]
    if len(sums) <= 60:
        axes.bar(edges[:-1] + width / 2, sums, 0.88 * width, color=tint)
    else:
        axes.stairs(sums, edges, fill=True, color=tint)
    if len(sums) < 5:
        axes.set_xlim(edges[0] - 2 * width, edges[-1] + 2 * width)
    whole = bool((values == np.round(values)).all())
    axes.xaxis.set_major_locator(MaxNLocator(4 if len(axes.figure.axes) > 2 else 6, integer=whole, steps=[1, 2, 5, 10]))
