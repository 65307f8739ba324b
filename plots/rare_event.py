"""How an estimate of a rare event settles, and how the event comes about."""

import numpy as np
from matplotlib.patches import Patch

from jumpchain.plots.canvas import INK, Canvas, colour, counted, key, label, number, numbers
from jumpchain.plots.series import draw_band, draw_line
from jumpchain.schemas.trajectories import Trajectories

_USUAL_NAMES = 6


def _event(canvas: Canvas) -> str:
    unless = canvas.request.get("unless")
    return label(canvas.request["condition"], 40) + (f" before {label(unless, 30)}" if unless else "")


def _finding(canvas: Canvas) -> list[str]:
    result = canvas.result
    low, high = (number(end, 3) for end in result["ci95"])
    if not result["probability"]:
        return [f"never reached: the probability is below {high}"]
    return [f"probability {number(result['probability'], 3)}", f"95% interval {low} to {high}"]


def convergence(canvas: Canvas) -> None:
    result = canvas.result
    runs, estimates = (numbers(result["convergence"][member]) for member in ("runs", "probability"))
    axes = canvas.axes("Independent runs", "Probability")
    low, high = (np.full(len(runs), end) for end in result["ci95"])
    draw_band(axes, runs, low, high, colour(0))
    draw_line(axes, runs, estimates, color=colour(0))
    axes.margins(x=0)
    axes.locator_params(axis="x", integer=True)
    canvas.scale(axes)
    band = Patch(color=colour(0), alpha=0.16, linewidth=0)
    canvas.legend([("estimate so far", axes.lines[-1]), ("final 95% interval", band)])
    canvas.title(f"the chance of {_event(canvas)}", *_finding(canvas), counted(result["events"], "event", "events"))


def cdf(canvas: Canvas) -> None:
    axes = canvas.axes("Time", "Probability")
    draw_line(axes, numbers(canvas.result["times"]), numbers(canvas.result["cdf"]), color=colour(0))
    axes.margins(x=0)
    canvas.scale(axes)
    canvas.title(f"the chance of {_event(canvas)} by each time", *_finding(canvas))


def paths(canvas: Canvas) -> None:
    sampled = canvas.paths
    assert isinstance(sampled, Trajectories)
    names = canvas.choose(sampled.names, _USUAL_NAMES)
    for axes, name in zip(canvas.panels(len(names), "Time"), names, strict=True):
        for index, (values, details) in enumerate(zip(sampled.values, sampled.details, strict=True)):
            arrival, series = details["stopped_at"], values[sampled.names.index(name)]
            before = sampled.times < arrival
            times, series = np.append(sampled.times[before], arrival), np.append(series[before], series[-1])
            axes.plot(times, series, color=colour(index), linewidth=1.2)
            axes.plot(times[-1], series[-1], "o", color=colour(index), markeredgecolor=INK, markersize=5, zorder=3)
        axes.set_ylabel(label(name, 20))
        canvas.scale(axes)
    canvas.legend([("the event", key(marker="o", linewidth=0, color="white", markeredgecolor=INK))])
    canvas.title(f"ways to {_event(canvas)}", counted(len(sampled.values), "path", "paths"), *_finding(canvas))


PLOTS = {"convergence": convergence, "paths": paths, "cdf": cdf}
