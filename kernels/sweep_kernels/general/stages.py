"""The schedule beyond the plane. Each stage flies the lanes to an age, and then looks at those left."""

from typing import NamedTuple

from sweep_kernels.integration.flow import LONGEST_LAP, Flow


class Stage(NamedTuple):
    age: int  # in steps
    # Of pilots. One only has to end in the same place as some start near it, but its own error may keep it
    # from a small capture set.
    tolerance: float
    tracks: bool = True  # candidates are tracked, in search of cycles and aperiodic attractors
    marks: int = 64  # in the tracks of candidates; a cycle with over half as many in a lap needs a long track
    sinks: bool = True  # Newton's method starts from the lanes
    rings: bool = False  # the lanes are tried for closed orbits, where there is no cycle and no chaos
    all_rings: bool = False  # and at the other points
    recurrence: bool = False  # long tracks look for aperiodic attractors; younger lanes are in transients
    tori: bool = False  # a regime map takes them also where neighbours do not part
    loops: bool = True  # pilots are examined even where an attracting loop of saddles is known
    stiffness: bool = True  # lanes that crawl change to the implicit solver
    skips: bool = False  # pilots skip along slow drifts

    @property
    def track_steps(self) -> int:
        return min(max(2 * self.age, 1024), LONGEST_LAP)


STAGES = (
    Stage(2**8, 1e-4, marks=16, sinks=False, loops=False, stiffness=False),
    Stage(2**9, 1e-4, rings=True, loops=False, stiffness=False),
    Stage(2**10, 1e-4, loops=False),
    Stage(2**11, 1e-5, recurrence=True, loops=False),
    Stage(2**12, 1e-5, rings=True),
    Stage(2**13, 1e-5, recurrence=True, tori=True, skips=True),
    Stage(2**14, 1e-5, skips=True),
    Stage(2**15, 1e-6, rings=True, all_rings=True, recurrence=True, tori=True, skips=True),
    Stage(2**16, 1e-6, skips=True),
    Stage(2**17, 1e-7, recurrence=True, tori=True, skips=True),
)
FIRST_PILOTS = STAGES[:4]  # they go as far as the first look for chaos, and leave the rest to the others
STARTS = STAGES[2:]  # few outlast the first of these, and only those come to the host
CROWD_AGE = 2**13  # from here a crowd of starts goes on only if a sample of it comes to an end


def affordable(flow: Flow) -> float:
    """The share of the usual pilots' and trials' steps that a large system can afford."""
    return max(min(4 / flow.system.size, 1.0), 1 / 8)


def of_pilots(flow: Flow) -> tuple[Stage, ...]:
    return tuple(stage for stage in STAGES if stage.age < 2 * affordable(flow) * STAGES[-1].age)


def of_own_pilot(flow: Flow) -> tuple[Stage, ...]:
    """For the pilot from the model's own start.

    Late tracks are dear, so it takes its last one a stage after it may have changed to the implicit solver.
    Where a sum is conserved it takes none, since no cycle is isolated and shooting would always fail.
    """
    last_track = 0 if flow.system.conserving else 2 * CROWD_AGE
    return tuple(stage._replace(tracks=stage.age <= last_track) for stage in of_pilots(flow))
