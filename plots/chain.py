"""What a Markov chain does: its evolution, its long run, its spectrum and its paths."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm, to_rgba
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jumpchain.plots.canvas import INK, MUTED, Canvas, Vector, colour, counted, label, number, numbers, stroke
from jumpchain.plots.laws import binned, cell_edges
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.trajectories import Trajectories

_MOST_LINES = 12
_MOST_BARS = 30
_MOST_ROWS = 1000
_MOST_DISCS = 300
_MOST_CLASSES = 8


def evolution(canvas: Canvas) -> None:
    table, states = numbers(analysis(canvas, "evolution")), canvas.result["states"]
    times = numbers(canvas.result["times"])
    if canvas.options.names or len(states) <= _MOST_LINES:
        axes = over_time(canvas, "Probability")
        names, places = chosen(canvas)
        for index, place in enumerate(places):
            axes.plot(times, table[:, place], marker="o" if len(times) <= 40 else "", markersize=3.5, **stroke(index))
        canvas.scale(axes)
        if not canvas.options.log:
            axes.set_ylim(bottom=0)
        canvas.legend([(label(name), line) for name, line in zip(names, axes.lines, strict=True)])
    else:
        axes = over_time(canvas, "State")
        edges, table = binned(np.arange(len(states), dtype=np.float64), table, _MOST_ROWS)
        picture = axes.pcolorfast(
            cell_edges(times), edges, table.T + 1e-300, cmap="Blues", norm=LogNorm(table.max() / 1e4, clip=True)
        )
        canvas.figure.colorbar(picture, label="Probability", pad=0.02).outline.set_visible(False)
        name_states(axes.yaxis, states)
        axes.grid(False)
    canvas.title("distribution over time", *describe(canvas), mean_of_samples(canvas))


def stationary(canvas: Canvas) -> None:
    laws = analysis(canvas, "stationary")
    names, places = chosen(canvas)
    shown = numbers(laws[:_MOST_CLASSES])[:, places]
    (axes,) = canvas.panels(1)
    canvas.set_height(height_for(names))
    for index, law in enumerate(shown):
        draw_by_state(axes, names, np.where(law > 0, law, np.nan), colour(index), "Probability", canvas.options.log)
    if len(laws) > 1:
        recurrent = [each["states"] for each in canvas.result.get("classes") or () if each["recurrent"]]
        titles = [", ".join(each[:4]) + ", …" * (len(each) > 4) for each in recurrent]
        titles = titles or [str(index + 1) for index in range(len(shown))]
        canvas.legend(
            [(f"class {{{label(text)}}}", Patch(color=colour(at))) for at, text in enumerate(titles[: len(shown)])]
        )
    several = f"one for each of {len(laws):,} recurrent classes" if len(laws) > 1 else ""
    cut = f"the first {len(shown)} shown" if len(shown) < len(laws) else ""
    canvas.title("stationary distribution" + "s" * (len(laws) > 1), *describe(canvas), several, cut)


def hitting(canvas: Canvas) -> None:
    hits = analysis(canvas, "hitting")
    targets = label(", ".join(map(str, canvas.request["targets"][:20])), 30)
    if "probability" not in hits:
        axes = over_time(canvas, "Probability of having got there")
        axes.plot(canvas.result["times"], hits["cdf"], color=colour(0))
        canvas.scale(axes)
        canvas.title(f"reaching {targets}", "from the initial law", *describe(canvas))
        return
    names, places = chosen(canvas)
    left, right = canvas.panels(2, share_x=False, columns=2)
    canvas.set_height(height_for(names))
    draw_by_state(
        left, names, numbers(hits["probability"])[places], colour(0), "Probability of getting there", canvas.options.log
    )
    unit = "time" if is_continuous(canvas) else "steps"
    times = numbers(hits["conditional_mean_time"])[places]
    draw_by_state(right, names, times, colour(1), f"Mean {unit}, if it gets there", canvas.options.log)
    canvas.title(f"reaching {targets}", "from each state", *describe(canvas))


def estimate(canvas: Canvas) -> None:
    """What was fitted to a panel: each move's rate, and beside it each covariate's hazard ratio."""
    found, states = analysis(canvas, "estimate"), canvas.result["states"]
    direct = (numbers(found["ci95"]) != 0).any(axis=2) & ~np.eye(len(states), dtype=bool)
    moves = tuple(it[:_MOST_BARS] for it in np.nonzero(direct))
    names = [f"{label(states[source], 9)} → {label(states[target], 9)}" for source, target in zip(*moves, strict=True)]
    covariates = canvas.choose(found["hazard_ratios"], 3, "covariate") if found["hazard_ratios"] else []
    shown = {"Rate" if is_continuous(canvas) else "Probability": (found["matrix"], found["ci95"])}
    for name in covariates:
        shown[f"Hazard ratio, {label(name, 16)}"] = found["hazard_ratios"][name], found["hazard_ratios_ci95"][name]
    panels = canvas.panels(len(shown), share_x=False, columns=len(shown))
    canvas.set_height(height_for(names))
    for index, (axes, (what, (values, bounds))) in enumerate(zip(panels, shown.items(), strict=True)):
        low, high = numbers(bounds)[moves].T
        axes.hlines(range(len(names)), low, high, color=colour(index))
        axes.plot(np.where(np.isnan(high), np.nan, numbers(values)[moves]), range(len(names)), "o", color=colour(index))
        for row in np.flatnonzero(np.isnan(high)).tolist():
            axes.text(
                0.5,
                row,
                "not determined",
                transform=axes.get_yaxis_transform(),
                ha="center",
                va="center",
                color=MUTED,
                backgroundcolor="white",
            )
        if index:
            axes.axvline(1, color=INK, linewidth=0.8)
        axes.set(xlabel=what, xscale="log" if index or canvas.options.log else "linear", ylim=(len(names) - 0.4, -0.6))
        axes.set_yticks(range(len(names)), [""] * len(names) if index else names)
    cut = f"the first {len(names)} of {direct.sum():,} moves" if direct.sum() > len(names) else ""
    canvas.title("fitted to visits", counted(found["subjects"], "subject", "subjects"), "bars are 95% intervals", cut)


def gershgorin(canvas: Canvas) -> None:
    """Every eigenvalue lies in the union of the row discs, and in the union of the column discs."""
    discs, spectrum = analysis(canvas, "gershgorin"), canvas.result.get("spectrum")
    panels = canvas.panels(2, "Real part", columns=2)
    panels[1].sharey(panels[0])
    panels[0].set_ylabel("Imaginary part")
    entries: dict[str, Artist] = {}
    for index, (axes, side) in enumerate(zip(panels, ("rows", "columns"), strict=True)):
        distinct = sorted({(disc["radius"], disc["center"]) for disc in discs[side]}, reverse=True)
        if len(distinct) > _MOST_DISCS:
            distinct, canvas.note = distinct[:_MOST_DISCS], f"the {_MOST_DISCS} largest discs shown"
        few = len(distinct) <= _MOST_BARS
        fill = to_rgba(colour(index), min(0.1, 0.35 / len(distinct)))
        circles = [Circle((center, 0), radius) for radius, center in distinct]
        axes.add_collection(
            PatchCollection(circles, facecolor=fill, edgecolor=colour(index), linewidth=0.7 if few else 0.25)
        )
        if few:
            centres = [center for _, center in distinct]
            (entries["centres"],) = axes.plot(centres, [0] * len(centres), "+", color=MUTED, markersize=5)
        if not is_continuous(canvas):
            turn = np.linspace(0, 2 * np.pi, 361)
            (entries["unit circle"],) = axes.plot(np.cos(turn), np.sin(turn), "--", color=INK, linewidth=1)
        if spectrum:
            real, imaginary = numbers(spectrum["eigenvalues"]).reshape(-1, 2).T
            (entries["eigenvalues"],) = axes.plot(real, imaginary, "o", color=INK, markersize=4, mec="white", mew=0.4)
        axes.set(aspect="equal", title=f"By {side}")
        axes.autoscale_view()
    canvas.set_height(150 + canvas.options.width * 0.44)
    canvas.legend(list(entries.items()))
    gap = f"spectral gap {number(spectrum['gap'])}" if spectrum and spectrum["gap"] is not None else ""
    canvas.title("Gershgorin discs and eigenvalues", *describe(canvas), gap)


def paths(canvas: Canvas) -> None:
    sampled, states = canvas.paths, canvas.result["states"]
    assert isinstance(sampled, Trajectories)
    axes, count = over_time(canvas, "State"), len(sampled.values)
    joins: dict[str, Any] = {"marker": "o" if len(sampled.times) <= 60 else ""}
    if is_continuous(canvas):
        joins = {"drawstyle": "steps-post"}
    # Paths are set a little apart, or the later would hide the earlier.
    shifts = np.linspace(-1, 1, count) * min(0.15, 0.03 * (count - 1))
    for index, (values, shift) in enumerate(zip(sampled.values[:, 0], shifts, strict=True)):
        style = stroke(index) if count <= _MOST_CLASSES else {"color": colour(0), "alpha": 0.3}
        axes.plot(sampled.times, values + shift, linewidth=1.3, markersize=4, **joins, **style)
    name_states(axes.yaxis, states)
    if len(states) <= _MOST_BARS:
        axes.set_ylim(-0.5, len(states) - 0.5)
    if count <= _MOST_CLASSES:
        canvas.legend([(f"path {sampled.first + index}", line) for index, line in enumerate(axes.lines)])
    canvas.title("sample paths", *describe(canvas), f"seed {canvas.request['seed']}")


def is_continuous(canvas: Canvas) -> bool:
    return bool(canvas.result["time"] == "continuous")


def describe(canvas: Canvas) -> list[str]:
    time = "continuous time" if is_continuous(canvas) else "discrete time"
    return [counted(len(canvas.result["states"]), "state", "states"), time]


def mean_of_samples(canvas: Canvas) -> str:
    return f"mean of {counted(canvas.result['samples'], 'sample', 'samples')}" if canvas.result.get("samples") else ""


def name_states(axis: Any, states: list[str], most: int = _MOST_BARS) -> None:
    axis.set_major_locator(
        MaxNLocator(most if len(states) <= most else 6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    axis.set_major_formatter(FuncFormatter(lambda at, _: label(states[int(at)], 20) if 0 <= at < len(states) else ""))


def analysis(canvas: Canvas, name: str) -> Any:
    if not (analysis := canvas.result.get(name)):
        raise InputError(f"The result has no '{name}'. Its warnings say why, and 'analyses' can ask for it.")
    return analysis


def chosen(canvas: Canvas) -> tuple[list[str], list[int]]:
    place = {name: index for index, name in enumerate(canvas.result["states"])}
    names = canvas.choose(place, len(place), "state")
    return names, [place[name] for name in names]


def over_time(canvas: Canvas, y_label: str) -> Axes:
    axes = canvas.axes("Time" if is_continuous(canvas) else "Step", y_label)
    axes.margins(x=0.01)
    if not is_continuous(canvas):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return axes


def height_for(names: list[str]) -> int:
    return max(280, 170 + 28 * len(names)) if len(names) <= _MOST_BARS else 440


def draw_by_state(axes: Axes, names: list[str], values: Vector, tint: str, what: str, log: bool) -> None:
    if len(names) <= _MOST_BARS:
        bars = axes.barh(range(len(names)), values, 0.7, color=tint, log=log)
        axes.bar_label(bars, [number(value) if np.isfinite(value) else "" for value in values], padding=4, size=8.5)
        axes.set(xlabel=what, ylim=(len(names) - 0.4, -0.6))
        axes.margins(x=0.18)
        axes.grid(False, axis="y")
        name_states(axes.yaxis, names)
        return
    width = -(-len(names) // _MOST_ROWS)
    starts = np.arange(0, len(names), width)
    highest = np.nan_to_num(np.fmax.reduceat(values, starts))
    axes.stairs(highest, np.append(starts, len(names)) - 0.5, fill=True, color=tint)
    axes.set(xlabel="State", ylabel=what, yscale="log" if log else "linear")
    name_states(axes.xaxis, names)
