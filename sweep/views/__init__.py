"""Pictures of datasets: plots, atlases and the notebook explorer."""

from sweep.views.files import save_plot
from sweep.views.plots import plot
from sweep.views.site import atlas

__all__ = ["atlas", "plot", "save_plot"]
