"""Portraits of the equilibria alone, and of the cycles and the regime: from a dataset or computed anew."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.lines import UNSETTLED, Periodic, Portraits
from sweep.engine import classify
from sweep.engine.options import TILE_SIZE
from sweep.engine.reporting.progress import advance
from sweep.store import Limit, parameter_dims
from sweep_kernels.census import is_small_map, take_census
from sweep_kernels.coordinates.domain import in_range
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.geometry import REACH, within
from sweep_kernels.results import Census
from sweep_kernels.system import Points, System

if TYPE_CHECKING:
    import xarray as xr

SLAB = 2**16  # grid points whose tables are read at once: some tens of megabytes
LEAST_TILE = {True: 512, False: 8}  # points, planar and otherwise: a smaller census does not repay a thread
MOVE = 0.05  # of the box: equilibria that move this far in one cell may have passed a pair of folds
DOUBLING = 0.5  # in the logarithm of a period, which steps by 0.69 when it doubles
RESIDUE = sum(1 << code for code in (Limit.APERIODIC, Limit.DIVERGED, Limit.HETEROCLINIC, Limit.LEFT_DOMAIN))
MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well spread bits: 2^64 over the golden ratio


def _hashed(*columns: np.ndarray) -> np.ndarray:
    key = np.full(np.shape(columns[0]), MIXER)
    for column in columns:
        key = (key ^ column.astype(np.uint64)) * MIXER
        key ^= key >> np.uint64(29)
    return key


def _of_equilibria(
    system: System, points: Points, state: np.ndarray, eigenvalues: np.ndarray, full: np.ndarray
) -> Portraits:
    """From tables as a dataset has them. Nodes and foci count alike, and meaningless roots not at all."""
    real, is_on_a_switch = eigenvalues[..., 0], np.isinf(eigenvalues).any((-2, -1))
    point, entry = np.nonzero(~np.isnan(state[..., 0]))
    used = np.zeros(state.shape[:2], bool)
    listed = state[point, entry]
    used[point, entry] = in_range(system, points, point, listed) & within(
        system, points, point, listed, REACH
    )
    face = np.packbits(np.array(system.populations) & (state == 0), -1)
    each = _hashed(*np.moveaxis(face, -1, 0), (real > 0).sum(-1), (real < 0).sum(-1), is_on_a_switch)
    flat = used & ~np.all(abs(real) > 0, -1)
    plain = used & ~flat
    # How many equilibria Newton's method finds on a continuum of them means nothing, so they count once.
    key = _hashed(np.sum(each * plain, -1), np.max(each * flat, -1, initial=0))
    margin = np.log(np.where(plain[..., None] & np.isfinite(real), abs(real), 1.0)).sum((-2, -1))
    key[full] = UNSETTLED
    # Unequal weights, so that a move along a diagonal does not cancel.
    scaled = (
        np.where(system.angles, np.sin(state), state) / points.width[:, None] * 0.7 ** np.arange(system.size)
    )
    level = np.sum(scaled, (-2, -1), where=plain[..., None]) / MOVE
    none = np.zeros((len(key), 2), np.int16)
    return Portraits(key, flat.sum(-1), margin, level, none, Periodic.none(len(key)), residue=none[:, 0])


def _periodic(points: Points, limit: np.ndarray, *columns: np.ndarray) -> Periodic:
    """`limit` is the class of each attractor of the interior, and negative for any other entry."""
    state, low, high, period = columns
    rests = ~np.isin(limit, (Limit.CYCLE, Limit.APERIODIC, Limit.HETEROCLINIC))
    period = np.where(rests, points.forcing_period[:, None], period)
    return Periodic(state, low, high, np.where(limit >= 0, period, np.nan), limit >= 0)


def _faces(system: System, periodic: Periodic) -> np.ndarray:
    """A key for who is absent from each periodic attractor, which changes when a population invades one."""
    if system.planar:
        return np.zeros(len(periodic), np.uint64)
    face = np.packbits(np.array(system.populations) & (periodic.state == 0), -1)
    return np.sum(_hashed(*np.moveaxis(face, -1, 0)), -1, where=~np.isnan(periodic.period))


def _of_cycles(
    system: System,
    regime: np.ndarray,
    period: np.ndarray,
    stable: np.ndarray,
    limit: np.ndarray,
    periodic: Periodic,
) -> Portraits:
    counts = np.stack([stable, ~np.isnan(period) & ~stable], 1).sum(-1, dtype=np.int16)
    key = _hashed(regime, *counts.T, np.sum(limit == Limit.APERIODIC, -1), _faces(system, periodic))
    key[regime >> Limit.UNDECIDED & 1 == 1] = UNSETTLED
    zeros = np.zeros(len(key))
    can_double = system.size + system.forced > 2
    level = np.nansum(np.log(period), -1) / DOUBLING if can_double else zeros
    return Portraits(key, zeros, zeros, level, counts, periodic, residue=regime & RESIDUE)


def equilibria_at(system: System, points: Points) -> tuple[Linearised, np.ndarray]:
    """Also says where there are too many."""
    found = checked_equilibria(system, points)
    advance(len(points))
    return found.linear[in_range(system, points, found.linear.point, found.linear.state)], found.full


def census_at(grid: Grid, points: Points, *, orbits: bool = False) -> Census:
    system = grid.model.system
    least = LEAST_TILE[system.planar] * grid.executor.batch
    most = TILE_SIZE[system.planar] * grid.executor.batch
    count = max(-(-len(points) // most), min(grid.executor.slots(), len(points) // least), 1)
    small_map = is_small_map(system, math.prod(map(len, grid.axes.values())))

    def of_tile(rows: np.ndarray, device: Any) -> Census:
        return take_census(
            system, points[rows], orbits=orbits, device=device, sets=False, small_map=small_map
        )

    return Census.concatenate(grid.executor.map(of_tile, np.array_split(np.arange(len(points)), count)))


def equilibrium_portraits(grid: Grid, points: Points) -> Portraits:
    linear, full = equilibria_at(grid.model.system, points)
    table = linear.equilibria().spread(linear.point, len(points))
    parts = np.stack([table.eigenvalues.real, table.eigenvalues.imag], -1)
    return _of_equilibria(grid.model.system, points, table.state, parts, full)


def cycle_portraits(grid: Grid, points: Points) -> Portraits:
    census = census_at(grid, points)
    advance(len(points))
    classes, cycles = classify(grid.model, points, census), census.cycles
    system, attractors = grid.model.system, census.attractors
    limit = np.where(attractors.interior, classes.attractor_limit, -1)
    periodic = Periodic.none(len(points))
    if not system.planar:
        periodic = _periodic(
            points, limit, attractors.state, attractors.low, attractors.high, attractors.period
        )
    return _of_cycles(system, classes.regime, cycles.period, cycles.stable, limit, periodic)


def _read(grid: Grid, ds: "xr.Dataset", rows: np.ndarray | slice, name: str, *tail: str) -> np.ndarray:
    """At the grid points that have these indices along the first axis, in C order."""
    outer, others = next(iter(grid.rows)), {dim: 0 for dim in parameter_dims(ds) if dim not in grid.rows}
    part = ds[name].variable.isel(others | grid.rows | {outer: grid.rows[outer][rows]})
    values = part.compute().transpose(*grid.rows, *tail).values
    return values.reshape(-1, *values.shape[len(grid.rows) :])


def stored_cycles(grid: Grid, ds: "xr.Dataset") -> Periodic:
    """In the plane, where the census has the unstable ones too."""
    read = partial(_read, grid, ds, slice(None))
    states = (read(f"cycle_{name}", "cycle", "variable") for name in ("state", "min", "max"))
    return Periodic(*states, read("cycle_period", "cycle"), read("cycle_stable", "cycle"))  # type: ignore[call-arg]


def _of_slab(grid: Grid, ds: "xr.Dataset", rows: np.ndarray, anew: bool) -> tuple[Portraits, Portraits]:
    system, read = grid.model.system, partial(_read, grid, ds, rows)
    place = np.stack(np.meshgrid(rows, *map(np.arange, grid.shape[1:]), indexing="ij"), -1)
    points = grid.points(grid.values(place.reshape(-1, len(grid.shape))))
    state = read("equilibrium_state", "equilibrium", "variable")
    eigenvalues = read("equilibrium_eigenvalues", "equilibrium", "eigenvalue", "part")
    equilibria = _of_equilibria(system, points, state, eigenvalues, read("table_full"))
    if anew:
        return equilibria, cycle_portraits(grid, points)
    limit = np.where(read("attractor_interior", "attractor"), read("attractor_limit", "attractor"), -1)
    periodic = Periodic.none(len(points))
    if not system.planar:
        states = (read(f"attractor_{name}", "attractor", "variable") for name in ("state", "min", "max"))
        periodic = _periodic(points, limit, *states, read("attractor_period", "attractor"))
    period, stable = read("cycle_period", "cycle"), read("cycle_stable", "cycle")
    return equilibria, _of_cycles(system, read("regime"), period, stable, limit, periodic)


def stored_portraits(
    grid: Grid, ds: "xr.Dataset", *, of_the_census_alone: bool = True
) -> tuple[Portraits, Portraits]:
    """Of the equilibria and of the cycles, at the grid's points in C order.

    The starts of a basin map may have added to its census, and bisection must compare like with like.
    """
    anew = of_the_census_alone and "limit" in ds
    slabs = np.array_split(np.arange(grid.shape[0]), min(grid.shape[0], 1 + int(np.prod(grid.shape)) // SLAB))
    equilibria, cycles = zip(*(_of_slab(grid, ds, rows, anew) for rows in slabs), strict=True)
    return Portraits.concatenate(equilibria), Portraits.concatenate(cycles)
