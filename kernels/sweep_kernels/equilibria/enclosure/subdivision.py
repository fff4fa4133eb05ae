"""Subdivides a face of the state space until each box holds no equilibrium, or at most one.

A box is discarded if some rate cannot vanish in it, or if the Krawczyk operator maps it off itself. It is
a leaf if that operator contracts strongly; Newton's method then finds its root, if it has one. Boxes round
a multiple root are never settled, and become leaves once rounding error is all that is left in them.

A lane walks the tree of boxes depth first. Sides are halved in turn, so the corner and the sides of a box,
as binary numbers, say which box comes next, and the lane needs no stack.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add, and_, or_
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.coordinates.kinds import non_negative
from sweep_kernels.device import scratch
from sweep_kernels.device.lanes import Listed, Round, count_work, run_listed
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import choose, dot, inverse, largest
from sweep_kernels.device.rows import batch_size, census_points
from sweep_kernels.device.transfer import Packed, copied_out, packed, roomy, rows_of, unpacked
from sweep_kernels.equilibria.enclosure.arithmetic import HUGE, ZERO, Interval
from sweep_kernels.equilibria.enclosure.tracing import enclosed
from sweep_kernels.equilibria.newton import RARE_RESOLUTION, RAREST
from sweep_kernels.field import BATCH_VALUES, TRACE, Frame, frames_of
from sweep_kernels.geometry import REACH
from sweep_kernels.settings import SEARCH
from sweep_kernels.system import Count, Flag, Points, Scalar, State, System, Vector
from sweep_kernels.table import Table

WHOLE = 2**44  # the side of the searched region, in sides of the smallest box
CONTRACTION = 0.25  # with a weaker one, every box beside a double root would pass for a leaf
BLURRED = 5e-5  # of the model's box: rounding blurs a triple root about this far
MOST_BLURS = 16  # unsettled leaves on one face; more are a continuum of equilibria, or a line of poles
OVERHANG = 0.0137  # of the model's box; it keeps round numbers off the edges of the boxes
LEAVES_A_SEARCH = 2  # that a call has room for, on average; a call with more is made again in halves
SEARCHING, SIMPLE, UNSETTLED, FINISHED = range(4)


class _Setting(NamedTuple):
    frame: Frame
    origin: State
    span: State


class _Search(NamedTuple):
    point: Count
    face: Count  # a bit for each state that is free


class _Leaf(NamedTuple):
    seed: Vector  # the best guess of its root
    middle: Vector
    radius: Vector


class _Walk(NamedTuple):
    """A box on the way through the tree, and the box that was tested before it."""

    face: Count
    corner: Vector  # integers, in units of the smallest box
    sides: Vector
    boxes: Count  # tried so far
    outcome: Count
    tested: _Leaf
    blurs: Count  # the unsettled leaves so far
    blur: Vector  # the seed of the latest


@dataclass(frozen=True)
class Leaves(Table):
    point: np.ndarray
    seed: np.ndarray  # (leaf, state)
    middle: np.ndarray
    radius: np.ndarray  # infinite where the leaf is unsettled


def _halved(sides: Vector, free: Vector) -> Vector:
    """The sides of the first half of a box. The first of its longest free sides is cut."""
    longest = largest(side * own for side, own in zip(sides, free, strict=True))
    halved = []
    is_cut = False
    for side, own in zip(sides, free, strict=True):
        cuts = own & (side == longest) & ~jnp.asarray(is_cut)
        halved.append(jnp.where(cuts, side >> 1, side))
        is_cut |= cuts
    return tuple(halved)


def _following(corner: Vector, sides: Vector, free: Vector) -> tuple[Vector, Vector, Flag]:
    """The next box that is no part of this one, and whether there is none. It is a binary increment."""
    filled = [own | (side - 1) for own, side in zip(corner, sides, strict=True)]
    ones = reduce(and_, filled)
    bit = ~ones & (ones + 1)
    corners: list[Any] = []
    lengths: list[Any] = []
    is_moved = jnp.bool_(False)
    for i in reversed(range(len(corner))):
        moves = ((filled[i] & bit) == 0) & ~is_moved
        is_moved |= moves
        side = jnp.where(free[i], jnp.where(is_moved, bit, 2 * bit), WHOLE)
        corners.insert(0, (corner[i] & -side) | (bit * moves))
        lengths.insert(0, side)
    return tuple(corners), tuple(lengths), bit >= WHOLE


@dataclass(frozen=True)
class _Subdivision:
    system: System

    steps = 6
    values = 1024

    @property
    def width(self) -> int:
        """Beyond the plane a census has few points, and their trees differ much in size."""
        return 32 if self.system.planar else 8

    def begin(self, items: Listed, item: Count, attempt: Count) -> tuple[_Walk, Count]:
        search = items.at(item)
        zero = jnp.int64(0)
        zeros, whole, unknown = (
            (value,) * self.system.size for value in (zero, zero + WHOLE, zero * jnp.nan)
        )
        walk = _Walk(
            face=search.face,
            corner=zeros,
            sides=whole,
            boxes=zero,
            outcome=zero,
            tested=_Leaf(unknown, unknown, unknown),
            blurs=zero,
            blur=unknown,
        )
        return walk, search.point

    def round(self, walk: _Walk, setting: _Setting, tables: Any) -> Round:
        """A round stops at a leaf, and notes it."""
        free = tuple((walk.face & 2**i) > 0 for i in range(self.system.size))

        def advance(_: Count, now: _Walk) -> _Walk:
            box = self._box(setting, now, free)
            middle = fence(tuple((side.low + side.high) / 2 for side in box))
            radius = fence(tuple((side.high - side.low) / 2 for side in box))
            seed, is_empty, contracts, is_noise = self._tested(setting.frame, box, middle, radius, free)
            lengths = [
                jnp.minimum(width, RARE_RESOLUTION * x) if population else width
                for x, width, population in zip(
                    middle, setting.frame.width, self.system.populations, strict=True
                )
            ]
            size = largest(own / length for own, length in zip(radius, lengths, strict=True))
            offsets = zip(middle, now.blur, lengths, strict=True)
            is_empty |= size + largest(abs(x - blur) / length for x, blur, length in offsets) < BLURRED
            is_last = largest(side * own for side, own in zip(now.sides, free, strict=True)) == 1
            gives_up = is_last | (is_noise & (size < BLURRED))
            outcome = jnp.where(contracts, SIMPLE, jnp.where(gives_up, UNSETTLED, SEARCHING))
            outcome = fence(jnp.where(is_empty, SEARCHING, outcome)).astype(int)
            is_done = fence(is_empty | contracts | gives_up) > 0
            corner, sides, is_over = _following(now.corner, now.sides, free)
            corner, sides = choose(is_done, (corner, sides), (now.corner, _halved(now.sides, free)))
            after = now._replace(
                corner=corner,
                sides=sides,
                boxes=now.boxes + 1,
                outcome=outcome + FINISHED * (is_done & is_over),
                tested=_Leaf(choose(contracts, seed, middle), middle, radius),
            )
            return choose(now.outcome == SEARCHING, after, now)

        last = lax.fori_loop(0, self.steps, advance, walk)
        is_complete = last.outcome >= FINISHED
        kind = last.outcome - FINISHED * is_complete
        is_blur = kind == UNSETTLED
        leaf = last.tested._replace(radius=tuple(jnp.where(is_blur, jnp.inf, r) for r in last.tested.radius))
        last = last._replace(
            outcome=0 * kind + SEARCHING,
            blurs=last.blurs + is_blur,
            blur=choose(is_blur, leaf.seed, last.blur),
        )
        gives_up = (last.blurs >= MOST_BLURS) | (last.boxes > SEARCH.boxes * 2**self.system.size)
        steps = last.boxes - walk.boxes
        return Round(last, is_complete, is_complete | gives_up, steps, note=leaf, has_note=kind != SEARCHING)

    def _box(self, setting: _Setting, walk: _Walk, free: Vector) -> list[Interval]:
        box = []
        for i, population in enumerate(self.system.populations):
            unit = setting.span[i] * (1 / WHOLE)
            low = setting.origin[i] + unit * walk.corner[i]
            ends = low, low + unit * walk.sides[i]
            if population:
                width = setting.frame.width[i]
                ends = choose(free[i], tuple(end + RAREST / 4 * width for end in ends), (TRACE * width,) * 2)
            box.append(Interval(*fence(ends)))
        return box

    def _tested(
        self, frame: Frame, box: list[Interval], middle: Vector, radius: Vector, free: Vector
    ) -> tuple[Vector, Flag, Flag, Flag]:
        """Newton's next point, and whether the box is empty, contracts, or holds only rounding error."""
        parameters = tuple(frame.parameters)
        states = range(self.system.size)
        rates = enclosed(self.system, box, parameters)
        at_middle = enclosed(self.system, [Interval(x, x + 0.0) for x in middle], parameters, gradients=False)
        is_empty = reduce(
            or_, (free[i] & ((rates[i].value.low > 0) | (rates[i].value.high < 0)) for i in states)
        )

        def centre_and_spread(own: Interval, counts: Flag, otherwise: float) -> tuple[Scalar, Scalar]:
            centre = jnp.where(counts, (own.high + own.low) / 2, otherwise)
            return fence((centre, jnp.where(counts, (own.high - own.low) / 2, 0.0)))

        # An absent population's equation only says that it stays as it is.
        values, noises = zip(
            *(centre_and_spread(at_middle[i].value, free[i], 0.0) for i in states), strict=True
        )
        rows = [
            [centre_and_spread(rates[i].gradient.get(j, ZERO), free[i] & free[j], i == j) for j in states]
            for i in states
        ]
        bends = fence([dot((spread for _, spread in row), radius) for row in rows])
        matrix = tuple(tuple(centre for centre, _ in row) for row in rows)
        steps = []
        rows, determinant = fence(inverse(matrix))
        contracts = abs(determinant) < HUGE  # an overflow would make the inverse zero
        is_noise = jnp.bool_(False)
        for i, row in enumerate(rows):
            step, bend, noise = fence(
                (dot(row, values), *(dot(map(abs, row), own) for own in (bends, noises)))
            )
            is_empty |= abs(step) > radius[i] * (1 + 1e-9) + bend + noise
            contracts &= bend + 10 * noise <= CONTRACTION * radius[i]
            is_noise |= 10 * noise > radius[i]
            steps.append(jnp.clip(step, -0.999 * radius[i], 0.999 * radius[i]))
        # The mean value form is tighter than the plain range on a small box.
        for i in states:
            reach = reduce(add, (dot(map(abs, matrix[i]), radius) * (1 + 1e-9), bends[i], noises[i]))
            is_empty |= abs(values[i]) > reach
        return tuple(map(jnp.subtract, middle, steps)), is_empty, contracts, is_noise


def _region(system: System, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Its low corner and its span: the reach of the census, but nothing negative unless the box has some."""
    margin = np.where(system.angles, OVERHANG, REACH + OVERHANG) * points.width
    low = np.where(non_negative(system, points.low), 0.0, points.low - margin)
    return low, points.high + margin + OVERHANG * points.width - low


def _walked(system: System, searches: _Search, settings: Packed) -> tuple[Leaves, np.ndarray]:
    """The leaves of some searches, and whether each search came to its end."""
    count = len(searches.point)
    capacity = batch_size(BATCH_VALUES // (2 * system.size))
    if count <= capacity:
        # With a power of two, a leaf's values would collide in the cache.
        room = LEAVES_A_SEARCH * capacity + 8
        trail = scratch.borrowed("leaves", (1 + 3 * system.size, room))
        driven = run_listed(_Subdivision(system), packed(searches, capacity), count, settings, trail=trail)
        assert driven.trail
        scratch.kept("leaves", driven.trail.matrix)
        count_work(driven.work)
        if (has_room := int(driven.notes) <= room) or count == 1:
            search, leaf = copied_out(driven.trail, min(int(driven.notes), room))
            leaves = Leaves(searches.point[search], *(np.array(own).T for own in leaf))
            return leaves, unpacked(driven.results, count) & has_room
    halves = [rows_of(searches, own) for own in (slice(count // 2), slice(count // 2, None))]
    found, complete = zip(*(_walked(system, half, settings) for half in halves), strict=True)
    return Leaves.concatenate(found), np.concatenate(complete)


def subdivide(system: System, points: Points, faces: np.ndarray) -> tuple[Leaves, np.ndarray]:
    """The leaves on some faces (face, state), and for each (point, face) whether they are all."""
    settings = packed(
        _Setting(frames_of(points), *_region(system, points)), roomy(len(points), census_points())
    )
    bits = faces @ 2 ** np.arange(system.size)
    searches = _Search(np.repeat(np.arange(len(points)), len(faces)), np.tile(bits, len(points)))
    leaves, complete = _walked(system, searches, settings)
    return leaves, complete.reshape(len(points), len(faces))
