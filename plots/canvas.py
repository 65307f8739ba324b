"""What all plots share: the style, the layout of panels, and text that stays text."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

from jumpchain.plots.options import PlotOptions
from jumpchain.schemas.trajectories import Jumps, Trajectories

Vector = NDArray[np.float64]
Json = Mapping[str, Any]

DOTS_PER_INCH = 96
INK, MUTED, FAINT = "#1c2430", "#5b6675", "#e3e7ec"
# Okabe and Ito's palette for colour-blind readers, with its yellow darkened to show on white.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#3a3a3a", "#a39400")
_DASHES = ("-", "--", ":")
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufffe\uffff]")
_SIZES_THAT_SHARE_AN_AXIS = 30
_KEY_WIDTH = 62


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def stroke(index: int) -> dict[str, Any]:
    """Dashes tell lines apart once the colours run out."""
    return {"color": colour(index), "linestyle": _DASHES[index // len(PALETTE) % len(_DASHES)]}


def key(**style: Any) -> Line2D:
    """A line for a legend."""
    return Line2D([], [], **style)


def label(text: str, most: int = 32) -> str:
    """Users' text, cut to fit and without the characters that XML cannot hold."""
    shown = _UNPRINTABLE.sub(" ", text)
    return shown if len(shown) <= most else shown[: most - 1] + "…"


def numbers(values: object) -> Vector:
    """Nulls become NaN, which is left undrawn."""
    return np.asarray(values, dtype=np.float64)


def number(value: float, digits: int = 4, size: float | None = None) -> str:
    """Numbers that stand together share a `size`, so that all or none are written with a power of ten."""
    if value == 0 or not math.isfinite(value) or 1e-3 <= (size or abs(value)) < 1e7:
        return f"{Decimal(f'{value:.{digits}g}'):,f}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.15g}×".removeprefix("1×") if float(mantissa) != 1 else ""
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}".replace("-", "−")


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def write_ticks(axis: Axis) -> None:
    """Plain numbers: matplotlib's own would be TeX, which is turned off so that names are never read as TeX."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 12)))
    else:  # a tick meant to be 0 may come out as 1e-17
        places, size = 9 - math.floor(math.log10(high - low or 1)), max(-low, high)
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(float(value), places) + 0.0, 14, size)))
    axis.set_minor_formatter(NullFormatter())
    if axis.get_scale() == "log" and high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))


def sizes_differ(series: Iterable[ArrayLike]) -> bool:
    """Whether the smallest of the series would look flat beside the largest."""
    sizes = [size for values in series if (size := np.nanmax(np.abs(numbers(values)), initial=0)) > 0]
    return bool(sizes) and max(sizes) > _SIZES_THAT_SHARE_AN_AXIS * min(sizes)


@dataclass
class Canvas:
    """A figure in the making, with the job that it shows."""

    figure: Figure
    request: Json
    result: Json
    options: PlotOptions
    paths: Trajectories | Jumps | None
    subject: str
    """What the job is about: the name of its model, and the values of a sweep's case."""
    note: str = ""

    def choose(self, known: Iterable[str], usual: int, what: str = "recorded name") -> list[str]:
        available = list(known)
        chosen = self.options.choose(available, usual, what)
        if not self.options.names and len(chosen) < len(available):
            self.note = f"{len(chosen)} of {len(available):,} shown"
        return chosen

    def panels(self, count: int, x_label: str = "", share_x: bool = True, columns: int | None = None) -> list[Axes]:
        columns = min(count, columns or (1 if count < 4 else 2 if count < 9 else 3))
        rows = math.ceil(count / columns)
        self.set_height(max(480, 130 + 160 * rows))
        grid = list(self.figure.subplots(rows, columns, squeeze=False, sharex=share_x).flat)
        for spare in grid[count:]:
            spare.remove()
        for lowest in grid[count - columns : count]:
            lowest.set_xlabel(x_label)
            lowest.tick_params(labelbottom=True)
        return grid[:count]

    def axes(self, x_label: str, y_label: str) -> Axes:
        (axes,) = self.panels(1, x_label)
        axes.set_ylabel(y_label)
        return axes

    def axes_for(self, series: Mapping[str, ArrayLike], y_label: str, busy: bool = False) -> tuple[list[Axes], bool]:
        """The axes for each name over time, and whether they are one and the same, which calls for a legend."""
        layout = self.options.layout
        if layout == "auto":
            apart = busy or len(series) > len(PALETTE) or (not self.options.log and sizes_differ(series.values()))
            layout = "panels" if apart else "together"
        together = layout == "together" and len(series) > 1
        if together:
            panels = [self.axes("Time", y_label)] * len(series)
        else:
            panels = self.panels(len(series), "Time")
            for axes, name in zip(panels, series, strict=True):
                axes.set_ylabel(label(name, 20))
        for axes in panels:
            axes.margins(x=0)
            self.scale(axes)
        return panels, together

    def scale(self, axes: Axes) -> None:
        if self.options.log:
            axes.set_yscale("log")

    def set_height(self, pixels: float) -> None:
        self.figure.set_figheight((self.options.height or pixels) / DOTS_PER_INCH)

    def legend(self, entries: Sequence[tuple[str, Artist]]) -> None:
        if not entries:
            return
        labels = [label(text, 48) for text, _ in entries]
        columns = max(1, (self.options.width - 40) // (_KEY_WIDTH + 7 * max(map(len, labels))))
        if sum(_KEY_WIDTH + 7 * len(text) for text in labels) < self.options.width - 40:
            columns = len(labels)
        rows = math.ceil(len(labels) / columns)
        handles = [handle for _, handle in entries]
        self.figure.legend(handles, labels, loc="outside lower center", ncols=math.ceil(len(labels) / rows))

    def title(self, heading: str, *details: str) -> None:
        """A heading, and below it a line that says what the marks stand for."""
        width, height = self.figure.get_size_inches() * DOTS_PER_INCH
        heading = f"{self.subject}: {heading}" if self.subject else heading[0].upper() + heading[1:]
        lines = _wrapped([detail for detail in (*details, self.note) if detail], int(width / 6.6))
        place: dict[str, Any] = {"x": 14 / width, "ha": "left", "va": "top"}
        heading = label(heading if self.options.title is None else self.options.title, int(width / 10))
        self.figure.text(y=1 - 14 / height, s=heading, size=12, weight="bold", **place)
        self.figure.text(y=1 - 38 / height, s="\n".join(lines), size=8.5, color=MUTED, linespacing=1.4, **place)
        top = 1 - (40 + 16 * len(lines)) / height
        self.figure.set_layout_engine("constrained", rect=(0, 0, 1 - 6 / width, top), h_pad=0.08, w_pad=0.1)


def _wrapped(details: list[str], width: int) -> list[str]:
    lines: list[str] = []
    for detail in details:
        if lines and len(lines[-1]) + len(detail) + 3 <= width:
            lines[-1] += f" · {label(detail, width)}"
        else:
            lines.append(label(detail, width))
    return lines
