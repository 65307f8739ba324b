"""Values over time, and against each other."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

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
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.trajectories import Jumps, Trajectories

_USUAL_NAMES = 12
_SWINGS = 8
_LARGEST_STEP = 4
_BAND_CORNERS = 2000


def ensemble_mean(canvas: Canvas) -> None:
    statistics, times = canvas.result["statistics"], numbers(canvas.result["times"])
    means = {name: numbers(statistics[name]["mean"]) for name in canvas.choose(statistics, _USUAL_NAMES)}
    panels, together = canvas.axes_for(means, _unit(canvas, list(means)), _busy(canvas.paths, list(means)))
    for index, (axes, name) in enumerate(zip(panels, means, strict=True)):
        low, high, band = spread(statistics[name])
        draw_band(axes, times, low, high, colour(index), 0.09 if together else 0.16)
        _draw_paths(axes, canvas.paths, name, color=colour(index), linewidth=0.6, alpha=0.5)
        draw_line(axes, times, means[name], linewidth=2.2, zorder=3, **stroke(index))
    marks: list[tuple[str, Artist]] = [("mean", key(color=MUTED)), (band, Patch(color=MUTED, alpha=0.25, linewidth=0))]
    if isinstance(canvas.paths, Trajectories):
        marks.append((counted(len(canvas.paths.values), "path", "paths"), key(color=MUTED, linewidth=0.6)))
    canvas.legend((_keys(list(means)) if together else []) + marks)
    canvas.title("mean and spread", *describe_ensemble(canvas))


def exact_mean(canvas: Canvas) -> None:
    statistics, times = canvas.result["statistics"], numbers(canvas.result["times"])
    means = {name: numbers(statistics[name]["mean"]) for name in canvas.choose(statistics, _USUAL_NAMES)}
    panels, together = canvas.axes_for(means, _unit(canvas, list(means)))
    for index, (axes, name) in enumerate(zip(panels, means, strict=True)):
        low, high, _ = spread(statistics[name])
        draw_band(axes, times, low, high, colour(index))
        draw_line(axes, times, means[name], **stroke(index))
    canvas.legend(_keys(list(means)) if together else [])
    canvas.title("mean ± standard deviation", "from the master equation")


def ode_values(canvas: Canvas) -> None:
    values, times = canvas.result["values"], numbers(canvas.result["times"])
    series = {name: numbers(values[name]) for name in canvas.choose(values, _USUAL_NAMES)}
    panels, together = canvas.axes_for(series, "Amount")
    for index, (axes, name) in enumerate(zip(panels, series, strict=True)):
        draw_line(axes, times, series[name], **stroke(index))
    canvas.legend(_keys(list(series)) if together else [])
    canvas.title("solution of the rate equations", "deterministic")


def paths(canvas: Canvas) -> None:
    sampled = canvas.paths
    assert isinstance(sampled, Trajectories)
    names, count = canvas.choose(sampled.names, _USUAL_NAMES), len(sampled.values)
    series = {name: sampled.values[:, sampled.names.index(name)] for name in names}
    panels, together = canvas.axes_for(series, _unit(canvas, names), _busy(sampled, names))
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        _draw_paths(
            axes, sampled, name, linewidth=1.4 if count == 1 else 1, alpha=max(0.2, count**-0.3), **stroke(index)
        )
    canvas.legend(_keys(names) if together else [])
    which = (
        f"trajectories {sampled.first} to {sampled.first + count - 1}" if count > 1 else f"trajectory {sampled.first}"
    )
    canvas.title(
        "sample paths", which, f"at {counted(len(sampled.times), 'time', 'times')}", *_provenance(canvas.result)
    )


def jumps(canvas: Canvas) -> None:
    path = canvas.paths
    assert isinstance(path, Jumps)
    series = {name: path.values[path.names.index(name)] for name in canvas.choose(path.names, _USUAL_NAMES)}
    panels, together = canvas.axes_for(series, _unit(canvas, list(series)))
    end = path.times[-1] if path.more else max(path.times[-1], canvas.result["times"][-1])
    for index, (axes, (name, values)) in enumerate(zip(panels, series.items(), strict=True)):
        # A count holds from its last jump to the end; a real value goes on changing, and is not known there.
        if path.whole[path.names.index(name)]:
            axes.step(np.append(path.times, end), np.append(values, values[-1]), where="post", lw=1.2, **stroke(index))
        else:
            draw_line(axes, path.times, values, linewidth=1.2, **stroke(index))
    canvas.legend(_keys(list(series)) if together else [])
    shown = counted(len(path.times) - 1, "jump", "jumps")
    extent = f"the first {shown}, up to time {number(end)}" if path.more else shown
    canvas.title(f"every jump of trajectory {path.index}", extent, *_provenance(canvas.result))


def ensemble_phase(canvas: Canvas) -> None:
    statistics, sampled = canvas.result["statistics"], canvas.paths
    axes, x, y = _phase_plane(canvas, list(statistics))
    entries: list[tuple[str, Artist]] = []
    alone = canvas.result["trajectories"] == 1
    if isinstance(sampled, Trajectories) and not alone:
        few = len(sampled.values) <= 5
        for index, values in enumerate(sampled.values):
            across, up = values[sampled.names.index(x)], values[sampled.names.index(y)]
            (line,) = axes.plot(across, up, color=colour(index if few else 0), linewidth=0.8, alpha=0.8 if few else 0.3)
            if few or not index:
                entries.append((f"trajectory {sampled.first + index}" if few else "trajectories", line))
    orbit = ("trajectory 0", colour(0), 0.9) if alone else ("mean", INK, 1.5)
    canvas.legend(entries + _draw_orbit(axes, numbers(statistics[x]["mean"]), numbers(statistics[y]["mean"]), *orbit))
    canvas.title("phase portrait", *describe_ensemble(canvas))


def ode_phase(canvas: Canvas) -> None:
    values = canvas.result["values"]
    axes, x, y = _phase_plane(canvas, list(values))
    canvas.legend(_draw_orbit(axes, numbers(values[x]), numbers(values[y]), "solution", colour(0), 1.8))
    canvas.title("phase portrait", "from the rate equations")


def describe_ensemble(canvas: Canvas) -> list[str]:
    result = canvas.result
    size = counted(result["trajectories"], "trajectory", "trajectories")
    if result.get("matched") is not None:
        size = f"{result['matched']:,} of {size}, given {label(canvas.request['given'], 40)}"
    return [size, *_provenance(result)]


def draw_line(axes: Axes, x: Vector, y: Vector, **style: object) -> None:
    axes.plot(x, y, marker="o" if len(x) == 1 else "", **style)  # type: ignore[arg-type]


def draw_band(axes: Axes, x: Vector, low: Vector, high: Vector, tint: str, alpha: float = 0.16) -> None:
    if len(x) == 1:
        axes.vlines(x, low, high, color=tint, alpha=0.25, linewidth=10)
        return
    if len(x) > _BAND_CORNERS:  # matplotlib thins out lines, but not areas
        starts = np.linspace(0, len(x) - 1, _BAND_CORNERS).astype(int)
        x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    axes.fill_between(x, low, high, color=tint, alpha=alpha, linewidth=0)


def _busy(sampled: Trajectories | Jumps | None, names: list[str]) -> bool:
    """Whether several paths swing up and down so often that those of different names would tangle."""
    if not isinstance(sampled, Trajectories) or len(sampled.values) < 2:
        return False
    first = sampled.values[0, [sampled.names.index(name) for name in names]]
    return bool((np.abs(np.diff(first)).sum(axis=1) > _SWINGS * np.ptp(first, axis=1)).any())


def _provenance(result: Json) -> list[str]:
    return [f"{result['method']} ({'exact' if result['exact'] else 'approximate'})", f"seed {result['seed']}"]


def _unit(canvas: Canvas, names: list[str]) -> str:
    return "Count" if all(name in canvas.request["model"]["species"] for name in names) else "Value"


def _keys(names: list[str]) -> list[tuple[str, Artist]]:
    return [(label(name), key(linewidth=2.2, **stroke(index))) for index, name in enumerate(names)]


def spread(statistics: Json) -> tuple[Vector, Vector, str]:
    """The band between the outermost quantiles, or one standard deviation where there are not two."""
    shares = sorted(statistics.get("quantiles", ()), key=float)
    if len(shares) > 1:
        low, high = (numbers(statistics["quantiles"][share]) for share in (shares[0], shares[-1]))
        return low, high, f"{float(shares[0]) * 100:g}–{float(shares[-1]) * 100:g}% of trajectories"
    mean, sd = numbers(statistics["mean"]), numbers(statistics["sd"])
    return mean - sd, mean + sd, "± standard deviation"


def _draw_paths(axes: Axes, sampled: Trajectories | Jumps | None, name: str, **style: object) -> None:
    if isinstance(sampled, Trajectories):
        column = sampled.names.index(name)
        for values in sampled.values[:, column]:
            # Steps say that a count holds until the next time, which is untrue where many jumps lie between.
            holds = sampled.whole[column] and np.abs(np.diff(values)).max(initial=0) <= _LARGEST_STEP
            draw_line(axes, sampled.times, values, drawstyle="steps-post" if holds else "default", **style)


def _phase_plane(canvas: Canvas, known: list[str]) -> tuple[Axes, str, str]:
    constant = {
        name for name, it in canvas.request["model"]["species"].items() if isinstance(it, dict) and it.get("constant")
    }
    names = canvas.options.choose(sorted(known, key=constant.__contains__), 2)
    if len(names) != 2:
        raise InputError("A phase portrait takes two names, as in 'names=S,I'.", "names")
    axes = canvas.axes(label(names[0]), label(names[1]))
    canvas.set_height(560)
    if canvas.options.log:
        axes.set(xscale="log", yscale="log")
    return axes, names[0], names[1]


def _draw_orbit(axes: Axes, x: Vector, y: Vector, name: str, tint: str, width: float) -> list[tuple[str, Artist]]:
    (line,) = axes.plot(x, y, color=tint, linewidth=width)
    (start,) = axes.plot(x[:1], y[:1], "o", color=INK, markerfacecolor="white", zorder=4)
    (end,) = axes.plot(x[-1:], y[-1:], "s", color=INK, markersize=5, zorder=4)
    return [(name, line), ("start", start), ("end", end)]
