"""Pictures of results. Importing this package does not import matplotlib."""

from jumpchain.plots.catalogue import paths_needed, plot_names
from jumpchain.plots.drawing import MEDIA_TYPES, Drawing, draw
from jumpchain.plots.options import PlotOptions

__all__ = ["MEDIA_TYPES", "Drawing", "PlotOptions", "draw", "paths_needed", "plot_names"]
