"""Which column of the census, or which count of starts, each table of the dataset holds."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.results import Census


@dataclass(frozen=True)
class Counts:
    """How many starts of each parameter point met each fate."""

    hits: np.ndarray  # (point, entry): those that reached each attractor
    undecided: np.ndarray
    diverged: np.ndarray
    left: np.ndarray  # those that left the domain
    doubtful: np.ndarray


def columns(
    census: Census, attractor_limit: np.ndarray, counts: Counts, n_starts: int
) -> dict[str, np.ndarray]:
    """By the names of `schema.TABULATED`, with the entries still in the order of the census."""
    attractors, equilibria, cycles = census.attractors, census.equilibria, census.cycles
    return {
        "table_full": census.full,
        "undecided_fraction": counts.undecided / n_starts,
        "diverged_fraction": counts.diverged / n_starts,
        "left_domain_fraction": counts.left / n_starts,
        "doubtful_fraction": counts.doubtful / n_starts,
        "attractor_limit": attractor_limit,
        "basin_fraction": counts.hits / n_starts,
        "attractor_interior": attractors.interior,
        "attractor_period": attractors.period,
        "attractor_lyapunov": attractors.exponent,
        "attractor_state": attractors.state,
        "attractor_min": attractors.low,
        "attractor_max": attractors.high,
        "attractor_lost": attractors.lost,
        "equilibrium_type": equilibria.type,
        "equilibrium_state": equilibria.state,
        "equilibrium_eigenvalues": np.stack([equilibria.eigenvalues.real, equilibria.eigenvalues.imag], -1),
        "cycle_period": cycles.period,
        "cycle_multiplier": cycles.multiplier,
        "cycle_stable": cycles.stable,
        "cycle_state": cycles.state,
        "cycle_min": cycles.low,
        "cycle_max": cycles.high,
        "cycle_orbit": cycles.orbit,
    }
