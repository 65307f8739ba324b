"""The joint distribution of pairs of names at the last time."""

import numpy as np
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.ticker import MaxNLocator

from jumpchain.plots.canvas import Canvas, label, number, numbers
from jumpchain.plots.laws import binned
from jumpchain.plots.series import describe_ensemble

_MOST_PAIRS = 4


def joint_histogram(canvas: Canvas) -> None:
    """`names` chooses the pairs that have one of them."""
    pairs = canvas.result["joint"]
    if canvas.options.names:
        chosen = canvas.choose(dict.fromkeys(name for pair in pairs for name in pair["names"]), 0, "name in a pair")
        pairs = sorted(pairs, key=lambda pair: -len({*chosen} & {*pair["names"]}))
        pairs = [pair for pair in pairs if {*chosen} & {*pair["names"]}]
    canvas.note = f"{_MOST_PAIRS} of {len(pairs)} pairs shown" if len(pairs) > _MOST_PAIRS else ""
    pairs = pairs[:_MOST_PAIRS]
    panels = canvas.panels(len(pairs), share_x=False, columns=2)
    canvas.set_height(520 if len(pairs) == 1 else 90 + 300 * ((len(pairs) + 1) // 2))
    for axes, pair in zip(panels, pairs, strict=True):
        final, correlation = pair["final"], pair["correlation"][-1]
        title = "" if correlation is None else f"correlation {number(correlation, 3)}"
        axes.set(xlabel=label(pair["names"][0]), ylabel=label(pair["names"][1]), title=title)
        axes.grid(False)
        if not (counts := numbers(final["counts"])).size:
            axes.text(0.5, 0.5, "no values", transform=axes.transAxes, ha="center")
            continue
        most = int(np.clip(1.5 * counts.sum() ** (1 / 3), 10, 80))
        up, counts = binned(numbers(final["values"][1]), counts, most, final["bin_width"][1])
        across, counts = binned(numbers(final["values"][0]), counts.T, most, final["bin_width"][0])
        scale = LogNorm() if canvas.options.log else PowerNorm(0.5, 0)
        picture = axes.pcolorfast(across, up, np.ma.masked_equal(counts, 0), cmap="Blues", norm=scale)
        for axis, width in zip((axes.xaxis, axes.yaxis), final["bin_width"], strict=True):
            axis.set_major_locator(MaxNLocator(6, integer=width is None, steps=[1, 2, 5, 10]))
        canvas.figure.colorbar(picture, label="Trajectories", pad=0.02).outline.set_visible(False)
    canvas.title(f"joint distribution at time {number(canvas.result['times'][-1], 6)}", *describe_ensemble(canvas))
