"""What is computed from a finished dataset: bifurcations, measures, exports, and the evidence for a label."""

from sweep.analysis.bifurcation import bifurcations
from sweep.analysis.explanation import explain
from sweep.analysis.exports import export
from sweep.analysis.measure import measures

__all__ = ["bifurcations", "explain", "export", "measures"]
