"""From a drawing to a file: sets the style, and finds the plot in the `PLOTS` of its kind's module."""

import io
import threading
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import matplotlib
import numpy as np
import orjson
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import ScalarFormatter

from jumpchain.plots import sweep
from jumpchain.plots.canvas import DOTS_PER_INCH, FAINT, INK, MUTED, Canvas, Json, label, write_ticks
from jumpchain.plots.drawing import Drawing
from jumpchain.schemas.errors import InputError

_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings are global
_FALLBACK_FONTS = ("Noto Sans", "Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")


@cache
def _style() -> dict[Any, Any]:
    installed = {font.name for font in fontManager.ttflist}
    return {
        "text.parse_math": False,
        "text.color": INK,
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"],
        "font.sans-serif": ["DejaVu Sans", "Verdana"],
        "font.size": 9,
        "svg.fonttype": "none",
        "svg.hashsalt": "jumpchain",
        "agg.path.chunksize": 10_000,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": MUTED,
        "axes.labelcolor": INK,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 9.5,
        "grid.color": FAINT,
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "lines.linewidth": 1.8,
        "legend.frameon": False,
        "legend.handlelength": 2.8,  # or a marker hides the dashes
    }


def plot_and_subject(drawing: Drawing) -> tuple[Callable[[Canvas], None], Json, Json, str]:
    """The function that draws, the request and result that it shows (a case's own, in a sweep), and their subject."""
    request, result = orjson.loads(drawing.request), orjson.loads(drawing.result)
    model = request.get("job", request).get("model", {})
    subject = label(model.get("name") or "", 40)
    if result["kind"] == "sweep" and drawing.name not in sweep.PLOTS:
        values, result = _case(result, drawing.options.case or 0)
        request, subject = (
            request["job"] | {"case": values},
            ", ".join(filter(None, [subject, sweep.case_label(values)])),
        )
    return import_module(f"{__package__}.{result['kind']}").PLOTS[drawing.name], request, result, subject


def render(drawing: Drawing) -> bytes:
    (plot, request, result, subject), options = plot_and_subject(drawing), drawing.options
    with _ONE_AT_A_TIME, matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # missing glyphs, empty logarithmic axes: the picture shows both
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_style())
        figure = Figure(figsize=(options.width / DOTS_PER_INCH, 5), dpi=DOTS_PER_INCH, layout="constrained")
        plot(Canvas(figure, request, result, options, drawing.paths, subject))
        for axes in figure.axes:
            if 0 < len(axes.get_ylabel()) <= 2:  # a name such as I cannot be read on its side
                axes.yaxis.label.set(rotation=0, va="center", ha="right")
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log" or isinstance(axis.get_major_formatter(), ScalarFormatter):
                    write_ticks(axis)
        file = io.BytesIO()
        metadata = {"Date": None, "Creator": None} if drawing.format == "svg" else {"Software": None}
        figure.savefig(file, format=drawing.format, dpi=2 * DOTS_PER_INCH, metadata=metadata)
    return file.getvalue()


def _case(result: Json, index: int) -> tuple[Json, Json]:
    case = result["cases"][index]
    if case["result"] is None:
        raise InputError(f"Case {index} failed: {case['error']['detail']}", "case")
    return case["values"], case["result"]
