"""Finds the equilibria in the interior and on the invariant faces.

Subdivision gives a list that is complete. Where it cannot finish, or cannot be used, Newton's method starts
from many places instead.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep_kernels.coordinates.domain import goes_negative, in_domain
from sweep_kernels.coordinates.kinds import non_negative
from sweep_kernels.equilibria.enclosure.subdivision import subdivide
from sweep_kernels.equilibria.enclosure.tracing import common_factors
from sweep_kernels.equilibria.newton import (
    NUDGE,
    RARE_RESOLUTION,
    ZERO,
    Roots,
    converge,
    converge_from_shares,
    converge_within,
    resolution,
)
from sweep_kernels.equilibria.seeds import RARE_NODES, Seeds, on_nullclines, scanned, scattered
from sweep_kernels.field import growth, jacobians, rates
from sweep_kernels.geometry import REACH, difference, within
from sweep_kernels.settings import SEARCH
from sweep_kernels.system import Points, System
from sweep_kernels.table import anywhere, picked, rank_within

SAME = 1e-6  # of `resolution`: roots closer than this are one
SAME_INDEX = 1e-4  # rounding blurs a triple root this far, and two true neighbours never have one index
# Roots that are one have keys closer than this: a weight is below 2, and a square root is steep when rare.
NEAR_KEYS = 1.25 * SAME_INDEX * RARE_RESOLUTION**0.5
SAME_IN_ROOM = 0.2  # of the room round a simple root, in which rounding error is under a twentieth
PARTNERS = np.outer([1, -1], np.geomspace(1e-4, 0.3, 6)).ravel()  # of the box, from a root that is known
MOST_EQUILIBRIA = 1024  # at one parameter point
INVADER = 0.1  # of the box: the level from which Newton's method starts an invading population
STEEP = 30.0  # a slope that is this many times what the rates' changes nearby suggest is that of a switch


@dataclass(frozen=True)
class Search:
    roots: Roots  # within reach of the box, in order of point and state
    full: np.ndarray  # (point,) bool: there are more than a table may hold
    faces: np.ndarray  # (face, state) bool: the states that are free on each face
    sampled: np.ndarray  # (point, face) bool: the search was not exhaustive


def distinct(system: System, points: Points, roots: Roots) -> Roots:
    """The most accurate of each cluster of roots, in order of point."""
    order = np.argsort(roots.point + np.arctan(roots.key) / np.pi, kind="stable")
    near = (np.diff(roots.key[order]) < NEAR_KEYS) & (np.diff(roots.point[order]) == 0)
    left = order[np.flatnonzero(np.append(near, False) | np.append(False, near))]
    keep = ~anywhere(left, len(roots))
    left = left[np.lexsort((roots.error[left], np.isinf(roots.room[left]), roots.point[left]))]
    while len(left):
        first = np.diff(roots.point[left], prepend=-1) != 0
        keep[left[first]] = True
        own = roots[left]
        leader = roots[left[first][np.cumsum(first) - 1]]
        width = picked(points.width, own.point)
        blur = np.where(own.index == leader.index, SAME_INDEX, SAME)[:, None] * resolution(
            system, leader.state, width
        )
        blur = np.minimum(blur, SAME_IN_ROOM * leader.room[:, None] * width)
        left = left[np.any(abs(difference(system, own.state, leader.state)) > blur, -1)]
    return roots[order[keep[order]]]


def _faces(system: System) -> np.ndarray:
    """Which states are free on each face that is searched."""
    if sum(system.populations) > SEARCH.most_populations:
        return np.array([np.logical_not(system.populations), np.ones(system.size, bool)])
    choices = [(False, True) if population else (True,) for population in system.populations]
    return np.array(list(product(*choices)))


def _face_of(system: System, state: np.ndarray) -> np.ndarray:
    """The row of `_faces`."""
    present = [state[:, i] > 0 for i in np.flatnonzero(system.populations)]
    if len(present) > SEARCH.most_populations:
        return np.any(present, 0).astype(int)
    return sum((2**k * own for k, own in enumerate(reversed(present))), np.zeros(len(state), int))


def _midpoints(system: System, roots: Roots) -> tuple[np.ndarray, np.ndarray]:
    """Between neighbouring roots of one face. Newton's basin of a root between two others can be tiny."""
    group = roots.point * 2**SEARCH.most_populations + _face_of(system, roots.state)
    order = np.argsort(group, kind="stable")
    group = group[order]
    pairs = [np.flatnonzero(group[:-gap] == group[gap:]) + [[0], [gap]] for gap in (1, 2, 3)]
    a, b = order[np.hstack(pairs)]
    return roots.point[a], (picked(roots.state, a) + picked(roots.state, b)) / 2


def _partners(system: System, points: Points, roots: Roots) -> tuple[np.ndarray, np.ndarray]:
    """Along each root's softest direction, where its partner lies if a fold has just made the two."""
    absent = np.array(system.populations) & (roots.state == 0)
    matrix = np.nan_to_num(jacobians(system, points, roots.point, roots.state), posinf=0, neginf=0)
    stiffest = abs(matrix).sum((1, 2), keepdims=True) * np.eye(system.size)
    way = np.linalg.svd(np.where(absent[:, None] | absent[:, :, None], stiffest, matrix))[2][:, -1] * ~absent
    start = roots.state[:, None] + PARTNERS[:, None] * (way * points.width[roots.point])[:, None]
    start = np.where(system.populations, abs(start), start)
    return np.repeat(roots.point, len(PARTNERS)), start.reshape(-1, system.size)


def _roots_at(point: np.ndarray, state: np.ndarray) -> Roots:
    zeros = np.zeros(len(point))
    return Roots(point, state, zeros, zeros, zeros, zeros + np.inf)


def _from_nullclines(system: System, points: Points, point: np.ndarray, free: np.ndarray) -> Roots:
    """A root in a steep switch has only the width of that switch as its room."""
    roots = converge_from_shares(system, points, *on_nullclines(system, points, point, free))
    roots = roots[within(system, points, roots.point, roots.state, REACH)]
    width = picked(points.width, roots.point)
    nudged = roots.state[:, None] + NUDGE * np.eye(system.size) * width[:, None]
    change = abs(rates(system, points, roots.point, nudged)).max(1) / width
    slope = abs(jacobians(system, points, roots.point, roots.state)).max(-1)
    steepness = np.max(np.where(change > 0, NUDGE * slope / change, 0.0), -1)
    return roots.replace(room=np.where(steepness > STEEP, NUDGE**2 / steepness, np.inf))


def _enclosed(system: System, points: Points, faces: np.ndarray) -> tuple[Roots, np.ndarray]:
    """The roots that subdivision finds, and the (point, face) on which there may be more."""
    unsure = np.tile(faces.any(-1), (len(points), 1))
    if (factors := common_factors(system, points.parameters.shape[1])) is None:
        return _roots_at(np.zeros(0, int), np.zeros((0, system.size))), unsure
    # Where a free state's rate has an absent population as a factor, equilibria are not isolated.
    own = np.flatnonzero([free.any() and not np.any(factors[free][:, ~free] > 0) for free in faces])
    leaves, complete = subdivide(system, points, faces[own])
    unsure[:, own] = ~complete
    # Several roots may hide in the blur of an unsettled leaf.
    blurred = leaves[np.isinf(leaves.radius[:, 0])]
    present = blurred.seed * (blurred.seed > ZERO * picked(points.width, blurred.point))
    unsure[blurred.point, _face_of(system, present)] = True
    roots = converge_within(system, points, leaves.point, leaves.seed, leaves.middle, leaves.radius)
    if not complete.all():  # a steep switch in two rates takes more boxes than there are
        point, face = np.nonzero(~complete)
        roots = Roots.concatenate([roots, _from_nullclines(system, points, point, faces[own[face]])])
    return distinct(system, points, roots), unsure & faces.any(-1)


def _sampled(system: System, points: Points, faces: np.ndarray, roots: Roots, wanted: np.ndarray) -> Roots:
    """The roots with those that scattered starts reach on the `wanted` (point, face)."""
    dimension = faces.sum(-1)
    # Where there are very many faces, each gets fewer starts at first.
    batch = np.where(dimension > 1, 9 * dimension, 3 * dimension).clip(1, max(8, 4096 // len(faces)))
    most_starts = SEARCH.most_starts * np.minimum(1.0, 4 / dimension)

    def extended(roots: Roots, new: Roots) -> Roots:
        new = new[within(system, points, new.point, new.state, REACH)]
        return distinct(system, points, Roots.concatenate([roots, new]))

    tried = np.zeros_like(batch)
    while wanted.any():
        seeds = [
            scattered(system, np.flatnonzero(wanted[:, face]), faces[face], tried[face], batch[face])
            for face in np.flatnonzero(wanted.any(0))
        ]
        if not tried.any():
            for face in np.flatnonzero(wanted.any(0) & np.isin(dimension, list(RARE_NODES))):
                seeds.append(scanned(system, points, np.flatnonzero(wanted[:, face]), faces[face]))
        roots = extended(
            roots, converge_from_shares(system, points, *map(np.concatenate, zip(*seeds, strict=True)))
        )
        known = roots[wanted[roots.point, _face_of(system, roots.state)]]
        some = known[rank_within(known.point) < SEARCH.most_partnered]
        point, start = map(
            np.concatenate, zip(_midpoints(system, known), _partners(system, points, some), strict=True)
        )
        roots = extended(roots, converge(system, points, point, start))
        tried = batch = tried + batch
        cell = roots.point * len(faces) + _face_of(system, roots.state)
        count = np.bincount(cell, minlength=wanted.size).reshape(wanted.shape)
        wanted &= (count * SEARCH.starts_per_root * (dimension - 0.5) > tried) & (tried < most_starts)
        wanted &= np.bincount(roots.point, minlength=len(points))[:, None] <= MOST_EQUILIBRIA
    return roots


def _invaders(system: System, points: Points, roots: Roots) -> np.ndarray:
    """(root, state): the absent populations that grow when rare."""
    absent = np.array(system.populations) & (roots.state == 0)
    return absent & (growth(system, points, roots.point, roots.state) > 0)


def _assembled(system: System, points: Points, roots: Roots) -> Roots:
    """The communities that nothing can invade, among those that grow from the bare face by invasions."""
    frontier = roots[_face_of(system, roots.state) == 0]
    while len(frontier):
        invades = _invaders(system, points, frontier)
        roots = Roots.concatenate([roots, frontier[~invades.any(-1)]])
        row, invader = np.nonzero(invades)
        point = frontier.point[row]
        start = frontier.state[row]
        start[np.arange(len(row)), invader] = INVADER * points.high[point, invader]
        _, tried = np.unique(np.column_stack([point, np.packbits(start > 0, -1)]), axis=0, return_index=True)
        tried = tried[rank_within(point[tried]) < SEARCH.most_communities]
        frontier = converge(system, points, point[tried], start[tried])
    return distinct(system, points, roots)


def search(system: System, points: Points) -> Search:
    faces = _faces(system)
    roots, unsure = _enclosed(system, points, faces)
    # A root with a negative amount matters only if trajectories can get there.
    leaks = goes_negative(system, points)
    roots = _sampled(system, points, faces, roots, unsure | (leaks[:, None] & faces.any(-1)))
    roots = roots.where(~_is_negative(system, points, roots) | leaks[roots.point])
    if all(system.populations) or system.scale_free:
        # The origin rests by definition, even where the equations are singular.
        roots = roots.where(np.any(abs(roots.state) > ZERO * picked(points.width, roots.point), -1))
        roots = Roots.concatenate([roots, _roots_at(np.arange(len(points)), np.zeros(points.low.shape))])
    if sum(system.populations) > SEARCH.most_populations:
        roots = _assembled(system, points, roots)
    return Search(*_listed(system, points, roots), faces, unsure & ~leaks[:, None])


def with_more(
    system: System, points: Points, found: Search, lacking: tuple[np.ndarray, np.ndarray], starts: Seeds
) -> Search:
    """After a harder look at some (point, face), and Newton's method from some states."""
    point, face = lacking
    seeds = [
        scattered(system, point[face == own], found.faces[own], SEARCH.most_starts, SEARCH.further_starts)
        for own in np.unique(face)
    ]
    new = Roots.concatenate(
        [
            _from_nullclines(system, points, point, found.faces[face]),
            converge_from_shares(system, points, *map(np.concatenate, zip(*seeds, strict=True))),
            converge(system, points, *starts),
        ]
    )
    new = new[within(system, points, new.point, new.state, REACH) & ~_is_negative(system, points, new)]
    if sum(system.populations) > SEARCH.most_populations:
        new = new[~_invaders(system, points, new).any(-1)]
    roots, full = _listed(system, points, distinct(system, points, Roots.concatenate([found.roots, new])))
    return Search(roots, found.full | full, found.faces, found.sampled)


def _is_negative(system: System, points: Points, roots: Roots) -> np.ndarray:
    return np.any((roots.state < 0) & non_negative(system, picked(points.low, roots.point)), -1)


def _listed(system: System, points: Points, roots: Roots) -> tuple[Roots, np.ndarray]:
    """Those in the domain, in order; and the points that have too many."""
    if system.domain:
        roots = roots[in_domain(system, points, roots.point, roots.state)]
    roots = roots[
        np.lexsort((*np.round(roots.state / picked(points.width, roots.point), 9).T[::-1], roots.point))
    ]
    full = np.bincount(roots.point, minlength=len(points)) > MOST_EQUILIBRIA
    return (roots[rank_within(roots.point) < MOST_EQUILIBRIA] if full.any() else roots), full


def find_equilibria(system: System, points: Points) -> tuple[Roots, np.ndarray]:
    """The equilibria within reach of the box, in order of point and state; and where there are too many."""
    found = search(system, points)
    return found.roots, found.full
