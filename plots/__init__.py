"""Pictures of results. Importing this package does not import matplotlib."""

from jumpchain.plots.catalogue import paths_needed, plot_names
from jumpchain.plots.drawing import MEDIA_TYPES, Drawing
from jumpchain.plots.options import PlotOptions

__all__ = ["MEDIA_TYPES", "Drawing", "PlotOptions", "draw", "paths_needed", "plot_names"]


def draw(drawing: Drawing) -> bytes:
    """The picture's file. Raises InputError if the options ask for something that the job lacks."""
    from jumpchain.plots.figures import render  # matplotlib takes half a second to import

    return render(drawing)
