"""Running jobs: in memory, on disk and on clusters, by one engine."""

from sweep.engine.blockwise.classes import Classes, classify
from sweep.engine.execution.kernel_cache import KernelCache
from sweep.engine.interface import basins, regimes, run
from sweep.engine.reporting.status import Progress
from sweep.engine.trajectories import trajectory
from sweep_kernels.device import shelf

shelf.current = KernelCache()

__all__ = ["Classes", "Progress", "basins", "classify", "regimes", "run", "trajectory"]
