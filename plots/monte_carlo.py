"""How a Monte Carlo estimate settles."""

import numpy as np
from matplotlib.patches import Patch

from jumpchain.plots.canvas import INK, Canvas, colour, counted, label, number, numbers
from jumpchain.plots.series import draw_band, draw_line


def convergence(canvas: Canvas) -> None:
    result = canvas.result
    samples, estimates = (numbers(result["convergence"][member]) for member in ("samples", "estimate"))
    settled = samples >= min(100, samples[-1] / 100)  # the first few are so wild that they would flatten the rest
    samples, estimates = samples[settled], estimates[settled]
    final, sem = numbers([result["estimate"], result["sem"]])
    axes = canvas.axes("Samples", "Estimate")
    reach = 1.96 * sem * np.sqrt(samples[-1] / samples)
    draw_band(axes, samples, final - reach, final + reach, colour(0))
    level = axes.axhline(final, color=INK, linewidth=1, linestyle="--")
    draw_line(axes, samples, estimates, color=colour(0))
    axes.set_xscale("log")
    axes.margins(x=0)
    funnel = Patch(color=colour(0), alpha=0.16, linewidth=0)
    canvas.legend(
        [("estimate so far", axes.lines[-1]), ("final estimate", level), ("95% range, falling as 1/√n", funnel)]
    )
    digits = int(np.clip(2 + np.ceil(np.log10(abs(final) / sem)), 3, 15)) if sem > 0 and final else 6
    error = f" ± {number(sem, 2)} (standard error)" if np.isfinite(sem) else ""
    canvas.title(
        f"mean of {label(canvas.request['expression'], 60)}",
        f"{number(final, digits)}{error}",
        counted(int(samples[-1]), "sample", "samples"),
    )


PLOTS = {"convergence": convergence}
