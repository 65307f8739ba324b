"""A plot on the caller's own matplotlib axes, in the caller's style."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jumpchain.plots.canvas import Canvas, label
from jumpchain.plots.drawing import Drawing
from jumpchain.plots.figures import plot_and_subject
from jumpchain.schemas.errors import InputError


@dataclass
class _GivenAxes(Canvas):
    given: list[Axes] = field(default_factory=list)

    def panels(self, count: int, x_label: str = "", *_: Any, **__: Any) -> list[Axes]:
        if count > len(self.given):
            raise InputError(f"This plot has {count} panels. Give as many axes, or choose fewer with 'names'.")
        for axes in self.given[:count]:
            axes.set_xlabel(x_label)
        return self.given[:count]

    def axes_for(self, series: Mapping[str, ArrayLike], y_label: str, busy: bool = False) -> tuple[list[Axes], bool]:
        if self.options.layout == "auto":
            self.options = self.options.model_copy(update={"layout": "panels" if self.given[1:] else "together"})
        return super().axes_for(series, y_label, busy)

    def set_height(self, pixels: float) -> None:
        """The figure's size is the caller's."""

    def legend(self, entries: Sequence[tuple[str, Artist]]) -> None:
        if entries:
            self.given[0].legend([handle for _, handle in entries], [label(text, 48) for text, _ in entries])

    def title(self, heading: str, *details: str) -> None:
        if self.options.title is not None:
            self.given[0].set_title(self.options.title)


def draw_on(axes: Any, drawing: Drawing) -> None:
    """`axes` is one, or a list or array of them for a plot with panels."""
    given = list(np.ravel(np.array(axes, dtype=object)))
    if not (given and all(isinstance(it, Axes) for it in given)):
        raise InputError("'ax' takes matplotlib axes, or a list of them.")
    plot, request, result, subject = plot_and_subject(drawing)
    with matplotlib.rc_context({"text.parse_math": False}), np.errstate(all="ignore"):
        plot(_GivenAxes(given[0].figure, request, result, drawing.options, drawing.paths, subject, given=given))
