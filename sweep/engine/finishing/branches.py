"""Following attractors of one kind across a grid of parameters, where several of them coexist.

A member is one attractor at one point; a branch is the members that are one attractor at many points.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

ORDER_DECIMALS = 6  # features are ordered at this precision, so that rounding cannot swap mirror images
COSTS_AT_ONCE = 2**16  # pairs of members: a few tens of megabytes with the most features


def branch_indices(
    shape: Sequence[int], point: np.ndarray, features: np.ndarray, interior: np.ndarray
) -> np.ndarray:
    """For each member a small index: one along its branch, and unlike those of the others at its point.

    `point` is a flat index into a grid of this shape. The order of the members does not matter.
    """
    order = np.lexsort((*np.round(features, ORDER_DECIMALS).T[::-1], point))
    occupied, place = np.unique(point[order], return_inverse=True)
    links = list(_links(shape, occupied, np.bincount(place), features[order]))
    branch = _join(place, *map(np.concatenate, zip(*links, strict=True))) if links else np.arange(len(point))
    indices = np.empty(len(point), np.int64)
    indices[order] = _lowest_free(branch, place, interior[order])
    return indices


def _links(
    shape: Sequence[int], occupied: np.ndarray, count: np.ndarray, features: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Members at neighbouring points, paired so that the squared distances have the least sum."""
    first = np.cumsum(count) - count
    for axis, size in enumerate(shape):
        stride = math.prod(shape[axis + 1 :])
        here = np.flatnonzero((occupied // stride % size < size - 1) & np.isin(occupied + stride, occupied))
        there = np.searchsorted(occupied, occupied[here] + stride)
        swap = count[here] > count[there]
        few, many = np.where(swap, there, here), np.where(swap, here, there)
        for m, n in sorted(set(zip(count[few].tolist(), count[many].tolist(), strict=True))):
            pairs = np.flatnonzero((count[few] == m) & (count[many] == n))
            for part in np.array_split(pairs, min(len(pairs), 1 + len(pairs) * m * n // COSTS_AT_ONCE)):
                a, b = first[few[part], None] + np.arange(m), first[many[part], None] + np.arange(n)
                cost = np.square(features[a][:, :, None] - features[b][:, None]).sum(axis=-1)
                partner = _assign(cost)
                distance = np.take_along_axis(cost, partner[..., None], axis=2)
                yield a.ravel(), np.take_along_axis(b, partner, axis=1).ravel(), distance.ravel()


def _assign(cost: np.ndarray) -> np.ndarray:
    """The optimal assignment for each of a stack of matrices that are no taller than wide."""
    partner = cost.argmin(axis=2)  # optimal already wherever no two rows want one column
    for clash in np.flatnonzero((np.diff(np.sort(partner, axis=1), axis=1) == 0).any(axis=1)):
        from scipy.optimize import linear_sum_assignment

        partner[clash] = linear_sum_assignment(cost[clash])[1]
    return partner


def _join(place: np.ndarray, a: np.ndarray, b: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Each member's branch. Links are taken shortest first, unless one would put two members at one point.

    That happens round a cusp, where one sheet of equilibria passes over itself.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(place)
    n_components, component = connected_components(
        coo_array((np.ones(len(a)), (a, b)), (n, n)), directed=False
    )
    pairs, count = np.unique(component.astype(np.int64) * n + place, return_counts=True)
    folded = np.isin(component, pairs[count > 1] // n)
    parent = {member: member for member in np.flatnonzero(folded).tolist()}
    places = {member: {int(place[member])} for member in parent}

    def root(member: int) -> int:
        while parent[member] != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    order = np.lexsort((b, a, distance))
    order = order[folded[a[order]]]
    for ends in zip(a[order].tolist(), b[order].tolist(), strict=True):
        small, large = sorted(map(root, ends), key=lambda member: len(places[member]))
        if small != large and places[small].isdisjoint(places[large]):
            parent[small] = large
            places[large] |= places.pop(small)
    component = component.astype(np.int64)
    component[folded] = [n_components + root(member) for member in list(parent)]
    return component


def _lowest_free(branch: np.ndarray, place: np.ndarray, interior: np.ndarray) -> np.ndarray:
    """Branches choose in the order of their first members, those that attract interior starts first."""
    by_branch = np.argsort(branch, kind="stable")
    groups = np.split(by_branch, np.flatnonzero(np.diff(branch[by_branch])) + 1)
    indices = np.empty(len(branch), np.int64)
    taken: list[np.ndarray] = []
    for members in sorted(groups, key=lambda members: (not interior[members].any(), members[0])):
        index = next((i for i, used in enumerate(taken) if not used[place[members]].any()), len(taken))
        if index == len(taken):
            taken.append(np.zeros(place[-1] + 1, bool))
        taken[index][place[members]] = True
        indices[members] = index
    return indices
