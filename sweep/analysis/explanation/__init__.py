"""The evidence for one start's label."""

from sweep.analysis.explanation.inquiry import explain
from sweep.analysis.explanation.report import Explanation

__all__ = ["Explanation", "explain"]
