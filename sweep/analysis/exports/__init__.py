"""Results as files for other programs: CSV for spreadsheets and R, and netCDF."""

from sweep.analysis.exports.files import export

__all__ = ["export"]
