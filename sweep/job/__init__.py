"""Jobs: which model to sweep, over which parameters and starts."""

from sweep.job.examples import list_examples
from sweep.job.file import load_job, parse_job
from sweep.job.job import Job
from sweep.job.values import Region

__all__ = ["Job", "Region", "list_examples", "load_job", "parse_job"]
