"""Bifurcations, found by bisection along the lines of a dataset's parameter grid."""

from sweep.analysis.bifurcation.diagram import bifurcations

__all__ = ["bifurcations"]
