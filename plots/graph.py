"""A chain's transitions: as a graph for a few states, and as a matrix for any number."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.path import Path
from matplotlib.text import Text

from jumpchain.plots.canvas import INK, MUTED, Canvas, Vector, colour, label, number, numbers
from jumpchain.plots.chain import analysis, describe, is_continuous, name_states
from jumpchain.schemas.chain import Chain
from jumpchain.schemas.chain.entries import Edges

_USUAL_STATES = 12
_MOST_WRITTEN = 36
_MOST_CELLS = 400
_BEND = 0.1
_SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.15, 1, 256)))  # the least must still differ from white
_FILLS = {"recurrent": "#d9ebf7", "transient": "#fdebd3"}


def transitions(canvas: Canvas) -> None:
    """States stand on a ring, clockwise in their order."""
    edges, place = _edges(canvas), {name: index for index, name in enumerate(canvas.result["states"])}
    names = canvas.choose(place, _USUAL_STATES, "state")
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names) + np.pi / 2 * (len(names) == 2)
    spots = dict(zip((place[name] for name in names), np.c_[1.25 * np.cos(angles), np.sin(angles)], strict=True))
    (axes,) = canvas.panels(1)
    canvas.set_height(340 if len(names) < 3 else 620)
    heights = [spot[1] for spot in spots.values()]
    axes.set(xlim=(-1.75, 1.75), ylim=(min(heights) - 0.42, max(heights) + 0.42), aspect="equal")
    axes.set_axis_off()

    transient = {name for it in canvas.result.get("classes") or () if not it["recurrent"] for name in it["states"]}
    boxes: dict[int, Text] = {}
    for name in names:
        fill = _FILLS["transient" if name in transient else "recurrent"]
        frame = {"boxstyle": "round,pad=0.6,rounding_size=1", "facecolor": fill, "edgecolor": MUTED, "linewidth": 0.8}
        x, y = spots[place[name]]
        boxes[place[name]] = axes.text(x, y, label(name, 18), ha="center", va="center", size=10, bbox=frame)

    inside = np.flatnonzero(np.isin(edges.source, list(spots)) & np.isin(edges.target, list(spots)))
    heaviest = edges.weight[inside].max(initial=0)
    for source, target, weight in zip(edges.source[inside], edges.target[inside], edges.weight[inside], strict=True):
        share = weight / heaviest
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "linewidth": 0.6 + 2.2 * share, "zorder": 4}
        style["color"] = (colour(0), 0.45 + 0.55 * share)
        if source == target:
            arrow, middle = _loop(spots[source], style)
        else:
            arrow, middle = _arc(spots[source], spots[target], boxes[source], boxes[target], style)
        axes.add_patch(arrow)
        if len(inside) <= _MOST_WRITTEN:
            backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
            axes.text(middle[0], middle[1], number(weight, 3), ha="center", va="center", size=8, bbox=backing, zorder=5)
    if transient:
        canvas.legend([(kind, Patch(facecolor=fill, edgecolor=MUTED)) for kind, fill in _FILLS.items()])
    canvas.title("transition graph", *describe(canvas), f"thicker arrows have higher {_weights(canvas)}")


def matrix(canvas: Canvas) -> None:
    edges, states = _edges(canvas), canvas.result["states"]
    block = -(-edges.size // _MOST_CELLS)
    table = np.zeros((-(-edges.size // block),) * 2)
    np.maximum.at(table, (edges.source // block, edges.target // block), edges.weight)
    axes = canvas.axes("To", "From")
    canvas.set_height(620)
    scale = LogNorm() if canvas.options.log and table.any() else Normalize(0)
    end = len(table) * block - 0.5
    picture = axes.imshow(
        np.ma.masked_equal(table, 0),
        norm=scale,
        cmap=_SHADES,
        aspect="auto",
        extent=(-0.5, end, end, -0.5),
        interpolation="none",
    )
    axes.grid(False)
    name_states(axes.yaxis, states)
    name_states(axes.xaxis, states)
    if max(map(len, states)) * min(len(states), 30 if len(states) <= 30 else 7) > canvas.options.width / 11:
        axes.tick_params("x", labelrotation=45, labelrotation_mode="xtick")
    if len(states) <= _USUAL_STATES:
        for source, target, weight in zip(edges.source, edges.target, edges.weight, strict=True):
            ink = "white" if numbers(picture.norm(weight)) > 0.45 else INK
            axes.text(target, source, number(weight, 3), ha="center", va="center", size=8, color=ink)
    canvas.figure.colorbar(picture, pad=0.03).outline.set_visible(False)
    blocks = f"each cell is the largest of {block} × {block}" if block > 1 else ""
    canvas.title(f"transition {_weights(canvas)}", *describe(canvas), "white is zero", blocks)


def _weights(canvas: Canvas) -> str:
    return "rates" if is_continuous(canvas) else "probabilities"


def _edges(canvas: Canvas) -> Edges:
    if not canvas.request["chain"].get("panel"):
        chain = Chain.model_validate(canvas.request["chain"]).with_values(canvas.request.get("case", {}))
        weights = chain.resolved.weights
        if chain.variation:
            canvas.note = "at the start" if chain.changes else "with each drawn parameter at its mean"
    else:
        weights = np.maximum(numbers(analysis(canvas, "estimate")["matrix"]), 0)
    if isinstance(weights, Edges):
        kept = weights.weight > 0
        return Edges(weights.size, weights.source[kept], weights.target[kept], weights.weight[kept])
    source, target = np.nonzero(weights)
    return Edges(len(weights), source, target, weights[source, target])


def _arc(start: Vector, end: Vector, tail: Text, head: Text, style: dict[str, Any]) -> tuple[FancyArrowPatch, Vector]:
    """An arrow that bends to its right, so that the way back is apart, and the place for its weight."""
    ends = {"patchA": tail.get_bbox_patch(), "patchB": head.get_bbox_patch()}
    length = np.hypot(*(end - start))
    bend = max(_BEND, 0.24 / length) if length < 1.6 else _BEND
    arrow = FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", **ends, **style)  # type: ignore[arg-type]
    control = (start + end) / 2 + bend * numbers([end[1] - start[1], start[0] - end[0]])
    along = 0.5 if length < 1.6 else 0.26  # long arrows cross each other near their middles
    return arrow, (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end


def _loop(spot: Vector, style: dict[str, Any]) -> tuple[FancyArrowPatch, Vector]:
    """Above a state in the upper half of the ring, and below one in the lower."""
    up = 1 if spot[1] > -1e-9 else -1
    lean = 0.1 * spot[0]
    corners = spot + numbers([(-0.05, 0.1), (lean - 0.22, 0.37), (lean + 0.22, 0.37), (0.05, 0.1)]) * (1, up)
    path = Path(corners, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
    return FancyArrowPatch(path=path, **style), spot + numbers([0.75 * lean, 0.36 * up])
