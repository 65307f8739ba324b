"""Pictures of results. Importing this package does not import matplotlib."""

from jumpchain.service.plots.catalogue import paths_needed, plot_names
from jumpchain.service.plots.drawing import MEDIA_TYPES, Drawing, draw
from jumpchain.service.plots.options import PlotOptions

__all__ = ["MEDIA_TYPES", "Drawing", "PlotOptions", "draw", "paths_needed", "plot_names"]
