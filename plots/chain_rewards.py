"""What a Markov chain pays: over time, and from one sample of its parameters to the next."""

import numpy as np

from jumpchain.plots.canvas import INK, Canvas, colour, counted, label, number, numbers
from jumpchain.plots.chain import analysis, describe, draw_by_state, height_for, is_continuous, mean_of_samples

_MOST_DOTS = 5000
_BINS = 60


def rewards(canvas: Canvas) -> None:
    """Each reward has a unit of its own, and so a panel."""
    found, states = analysis(canvas, "rewards"), canvas.result["states"]
    names = canvas.choose(found, 4, "reward")
    if found[names[0]]["by_time"] is None:
        panels = canvas.panels(len(names), share_x=False, columns=min(len(names), 2))
        canvas.set_height(height_for(states) * ((len(names) + 1) // 2))
        for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
            values = numbers(found[name]["from_state"])
            what = label(name, 30) + " (without end where there is no bar)" * bool(np.isnan(values).any())
            draw_by_state(axes, states, values, colour(index), what, canvas.options.log)
        canvas.title("rewards over all time", "from each state", *describe(canvas), mean_of_samples(canvas))
        return
    panels = canvas.panels(len(names), "Time" if is_continuous(canvas) else "Step")
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        reward, times = found[name], canvas.result["times"]
        axes.plot(
            times, numbers(reward["by_time"]), color=colour(index), marker="o" * (len(times) <= 40), markersize=3.5
        )
        axes.set_ylabel(label(name, 20))
        axes.set_title("" if reward["total"] is None else f"total {number(reward['total'], 6)}", loc="right")
        axes.margins(x=0.01)
        canvas.scale(axes)
    canvas.title("rewards so far", *describe(canvas), mean_of_samples(canvas))


def draws(canvas: Canvas) -> None:
    """The first reward goes upward, as costs do in a cost-effectiveness plane. A drawn parameter may be named too."""
    totals = {name: reward["draws"] for name, reward in analysis(canvas, "rewards").items()}
    columns = totals | {name: it for name, it in canvas.result["draws"].items() if name not in totals}
    names = canvas.options.choose(columns, min(len(totals), 2), "reward or drawn parameter")[:2]
    values = numbers([columns[name] for name in names])
    values = values[:, np.isfinite(values).all(axis=0)]
    details = [counted(canvas.result["samples"], "sample", "samples"), f"seed {canvas.result['seed']}"]
    if len(names) == 1:
        axes = canvas.axes(label(names[0], 30), "Samples")
        spread = values.size and np.ptp(values) > 1e-9 * np.abs(values).max()
        axes.hist(values[0], _BINS if spread else 1, color=colour(0))
        canvas.legend([("mean", axes.axvline(values[0].mean(), color=INK, linewidth=1.2))])
    else:
        axes = canvas.axes(label(names[1], 30), label(names[0], 30))
        up, across = values[:, :_MOST_DOTS]
        faintness = min(1.0, max(0.2, 300 / max(len(up), 1)))
        axes.plot(across, up, "o", color=colour(0), markersize=3, markeredgewidth=0, alpha=faintness)
        (mean,) = axes.plot(*values.mean(axis=1)[::-1], "D", color=INK, markeredgecolor="white", markersize=8)
        canvas.legend([("mean", mean)])
        details.append(f"the first {_MOST_DOTS:,} drawn" if values.shape[1] > _MOST_DOTS else "")
    canvas.scale(axes)
    canvas.title("rewards in each sample", *details)
