"""Pictures of datasets: plots, atlases and the notebook explorer."""

from sweep.views.plots import plot, save_plot

__all__ = ["plot", "save_plot"]
