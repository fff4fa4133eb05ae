"""Finds equilibria by Newton's method from many starts, in the interior and on the invariant faces."""

from itertools import product

import numpy as np

from sweep_kernels.field import growth
from sweep_kernels.geometry import REACH, difference, within
from sweep_kernels.newton import Roots, converge, converge_from_shares, resolution
from sweep_kernels.seeds import RARE_NODES, scanned, scattered
from sweep_kernels.system import Points, System
from sweep_kernels.table import anywhere, picked, rank_within

SAME = 1e-6  # of `resolution`: roots closer than this are one
SAME_INDEX = 1e-4  # rounding blurs a triple root this far, and two true neighbours never have one index
STARTS_PER_ROOT = 3  # times the dimension of the face; with fewer than that, more starts are tried
MOST_STARTS = 2**13  # on one face of up to four states; a larger one has fewer, as each costs more
MOST_EQUILIBRIA = 1024  # at one parameter point
MOST_POPULATIONS = 8  # with more there are too many faces to search them all, and communities are assembled
MOST_COMMUNITIES = 2**13  # that are tried at one parameter point, for each number of species
INVADER = 0.1  # of the box: the level from which Newton's method starts an invading population


def distinct(system: System, points: Points, roots: Roots) -> Roots:
    """The most accurate of each cluster of roots, in order of point."""
    order = roots.point + np.arctan(roots.key) / np.pi
    roots = roots[np.argsort(order)]
    near = (np.diff(roots.key) < 20 * SAME_INDEX) & (np.diff(roots.point) == 0)
    crowded = anywhere(roots.point[1:][near], len(points))[roots.point]
    keep = ~crowded
    left = np.flatnonzero(crowded)
    left = left[np.lexsort((roots.error[left], roots.point[left]))]
    while len(left):
        first = np.diff(roots.point[left], prepend=-1) != 0
        keep[left[first]] = True
        own = roots[left]
        leader = roots[left[first][np.cumsum(first) - 1]]
        scale = np.maximum(resolution(system, leader.state, points.width[own.point]), np.finfo(float).tiny)
        distance = np.max(abs(difference(system, own.state, leader.state)) / scale, -1)
        left = left[distance > np.where(own.index == leader.index, SAME_INDEX, SAME)]
    return roots[keep]


def _faces(system: System) -> np.ndarray:
    """Which states are free on each face that is searched."""
    if sum(system.populations) > MOST_POPULATIONS:
        return np.array([np.logical_not(system.populations), np.ones(system.size, bool)])
    choices = [(False, True) if population else (True,) for population in system.populations]
    return np.array(list(product(*choices)))


def _face_of(system: System, state: np.ndarray) -> np.ndarray:
    """The row of `_faces`."""
    present = [state[:, i] > 0 for i in np.flatnonzero(system.populations)]
    if len(present) > MOST_POPULATIONS:
        return np.any(present, 0).astype(int)
    return sum((2**k * own for k, own in enumerate(reversed(present))), np.zeros(len(state), int))


def _midpoints(system: System, roots: Roots) -> tuple[np.ndarray, np.ndarray]:
    """Between neighbouring roots of one face. Newton's basin of a root between two others can be tiny."""
    group = roots.point * 2**MOST_POPULATIONS + _face_of(system, roots.state)
    order = np.argsort(group, kind="stable")
    group = group[order]
    pairs = [np.flatnonzero(group[:-gap] == group[gap:]) + [[0], [gap]] for gap in (1, 2, 3)]
    a, b = order[np.hstack(pairs)]
    return roots.point[a], (picked(roots.state, a) + picked(roots.state, b)) / 2


def _searched(system: System, points: Points) -> Roots:
    faces = _faces(system)
    dimension = faces.sum(-1)
    # Where there are very many faces, each gets fewer starts at first.
    batch = np.where(dimension > 1, 9 * dimension, 3 * dimension).clip(1, max(8, 4096 // len(faces)))
    most_starts = MOST_STARTS * np.minimum(1.0, 4 / dimension)
    roots = Roots(np.zeros(0, int), np.zeros((0, system.size)), *np.zeros((3, 0)))

    def extended(roots: Roots, new: Roots) -> Roots:
        new = new[within(system, points, new.point, new.state, REACH)]
        return distinct(system, points, Roots.concatenate([roots, new]))

    wanted = np.ones((len(points), len(faces)), bool)
    tried = np.zeros_like(batch)
    while wanted.any():
        seeds = [
            scattered(system, np.flatnonzero(wanted[:, face]), faces[face], tried[face], batch[face])
            for face in np.flatnonzero(wanted.any(0) & (dimension > 0))
        ]
        if not tried.any():
            seeds += [scanned(system, points, free) for free in faces[np.isin(dimension, list(RARE_NODES))]]
        roots = extended(
            roots, converge_from_shares(system, points, *map(np.concatenate, zip(*seeds, strict=True)))
        )
        point, start = _midpoints(system, roots[wanted[roots.point].any(-1)])
        roots = extended(roots, converge(system, points, point, start))
        tried = batch = tried + batch
        cell = roots.point * len(faces) + _face_of(system, roots.state)
        count = np.bincount(cell, minlength=wanted.size).reshape(wanted.shape)
        wanted &= (count * STARTS_PER_ROOT * (dimension - 0.5) > tried) & (tried < most_starts)
        wanted &= np.bincount(roots.point, minlength=len(points))[:, None] <= MOST_EQUILIBRIA
    return roots


def _assembled(system: System, points: Points, roots: Roots) -> Roots:
    """The communities that nothing can invade, among those that grow from the bare face by invasions."""
    populations = np.array(system.populations)
    frontier = roots[_face_of(system, roots.state) == 0]
    while len(frontier):
        invades = (
            populations & (frontier.state == 0) & (growth(system, points, frontier.point, frontier.state) > 0)
        )
        roots = Roots.concatenate([roots, frontier[~invades.any(-1)]])
        row, invader = np.nonzero(invades)
        point = frontier.point[row]
        start = frontier.state[row]
        start[np.arange(len(row)), invader] = INVADER * points.high[point, invader]
        _, tried = np.unique(np.column_stack([point, np.packbits(start > 0, -1)]), axis=0, return_index=True)
        tried = tried[rank_within(point[tried]) < MOST_COMMUNITIES]
        frontier = converge(system, points, point[tried], start[tried])
    return distinct(system, points, roots)


def find_equilibria(system: System, points: Points) -> tuple[Roots, np.ndarray]:
    """The equilibria within reach of the box, in order of point and state; and where there are too many."""
    roots = _searched(system, points)
    if all(system.populations):  # the origin rests by definition, even where the equations are singular
        origins = Roots(np.arange(len(points)), np.zeros(points.low.shape), *np.zeros((3, len(points))))
        roots = Roots.concatenate([roots, origins])
    if sum(system.populations) > MOST_POPULATIONS:
        roots = _assembled(system, points, roots)
    roots = roots[
        np.lexsort((*np.round(roots.state / picked(points.width, roots.point), 9).T[::-1], roots.point))
    ]
    full = np.bincount(roots.point, minlength=len(points)) > MOST_EQUILIBRIA
    return (roots[rank_within(roots.point) < MOST_EQUILIBRIA] if full.any() else roots), full
