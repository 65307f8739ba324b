"""The plots of a solution of the rate equations."""

from jumpchain.plots import series
from jumpchain.plots.canvas import Canvas, colour, label, number, numbers
from jumpchain.schemas.errors import InputError

_USUAL_BARS = 20
_VERDICTS = {True: "stable", False: "not stable", None: ""}


def steady_state(canvas: Canvas) -> None:
    found = canvas.result["steady_state"]
    if not found["settled"]:
        raise InputError("The solution does not settle, so there is no steady state to draw.")
    names = canvas.choose(found["values"], _USUAL_BARS)
    values, axes = numbers([found["values"][name] for name in names]), canvas.axes("Amount", "")
    bars = axes.barh(range(len(names)), values, color=colour(0), log=canvas.options.log and (values > 0).any())
    axes.bar_label(bars, list(map(number, values)), padding=3)
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.grid(False, axis="y")
    canvas.set_height(150 + 26 * len(names))
    canvas.title("steady state of the rate equations", _VERDICTS[found["stable"]])


PLOTS = {"values": series.ode_values, "phase": series.ode_phase, "steady_state": steady_state}
