"""What is computed from a finished dataset: its bifurcations, and measures of its basins."""

from sweep.analysis.bifurcation import bifurcations
from sweep.analysis.measure import measures

__all__ = ["bifurcations", "measures"]
