"""Measures of basins and of their attractors' resilience, read a slab at a time."""

from sweep.analysis.measure.report import measures

__all__ = ["measures"]
