"""The settings that trade work against certainty, in one record for each part of the method.

Each says how it fails. A constant that only follows from rounding error or from the hardware stays beside the
code that needs it. Lengths are shares of the box unless they say otherwise.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Searching:
    """For equilibria. With less of any of these a root is missed more often, and more takes longer."""

    boxes: int = 2**12  # of subdivision on a face, times 2 for each state; a steep Hill term needs hundreds
    starts_per_root: int = 3  # of Newton's method, times the face's dimension; with fewer, more are tried
    most_starts: int = 2**13  # on one face of up to four states; a larger one has fewer, as each costs more
    further_starts: int = 512  # on a face whose indices show that a root is missing
    most_partnered: int = 16  # roots of a point, beside which a fold's other root is sought
    most_populations: int = 8  # with more there are too many faces, and communities are assembled
    most_communities: int = 2**13  # that are tried at one point, for each number of species
    face_pilots: int = 16  # with fewer, a face from which some trajectories escape could pass for bounded
    face_steps: int = 1024  # such a pilot only has to come near enough for Newton's method


@dataclass(frozen=True)
class ReturnMap:
    """In the plane. A looser rule can miss a close pair of cycles, and a stricter one takes more laps."""

    precision: float = 1e-6  # of a lap, relative to its distance from the hub, unless its drift needs more
    noise: float = 100.0  # a lap's error is taken to be so many times its precision; typically it is a few
    widest_gap: float = 0.08  # between samples that a cycle may cross
    widest_ratio: float = 2.6  # of the distances of those samples from the hub
    alike_time: float = 0.25  # e-folds; laps that differ by more may have a canard between them
    alike_divergence: float = 0.7  # likewise
    straight: float = 0.25  # of P(r) - r: how far its tangents may stray from its chord across a short gap
    curved: float = 0.8  # and across a gap that would take many laps to step over
    # Steps, times tolerance^(-1/5). A lap that needs more than the second makes its point undecided.
    explicit_budget: float = 60.0  # about twenty ordinary laps
    implicit_budget: float = 1000.0


@dataclass(frozen=True)
class Doubt:
    """When a start is flown again. Less caution gives wrong labels beside boundaries, and more is slower."""

    tolerances: tuple[float, ...]  # a start in doubt takes the next; below the last, rounding takes over
    caution: float  # times the estimated error: the least gap to a boundary, a threshold or an edge
    dip_blur: float = 30.0  # times tolerance^(4/5): how far a cubic may misjudge the lowest point of a step


@dataclass(frozen=True)
class Piloting:
    """Beyond the plane. With fewer, a small basin is more often missed by a regime map."""

    most: int = 512  # they miss a basin that fills 1% of the box less than once in a hundred times
    first: int = 8  # of them go ahead, so that the others find most capture sets ready
    hugging: int = 8  # one in so many starts near the faces of the box; more would thin out the rest
    unstable_sources: int = 32  # unstable equilibria that send out pilots; small attractors lie near them
    seekers: int = 256  # lanes of a point from which Newton's method starts in one stage
    most_turns: int = 32  # of candidates in one stage; any further attractors wait for the next
    skips: int = 8  # along a slow drift, in one stage; with fewer, more points near an invasion are undecided
    fewest_stiff: int = 3  # crawling pilots of a point; fewer finish sooner than the implicit solver compiles
    standstill: float = 1e-3  # in a step; a faster pilot crosses the box 100 times before the last stage


@dataclass(frozen=True)
class Effort:
    """What a regime map spends on a point, or a basin map. Only the second needs capture sets that hold."""

    tries_sets: bool  # trials size each capture set; otherwise it only tells which pilots need no closer look
    pilots: int  # the others follow only where these have several fates
    stage_steps: int  # for all the pilots of a point in one stage; the slowest are thinned out to fit
    candidates: int  # tracked at one time; if all are captured, the other lanes are probably in transients
    # Steps before a long track and within it. A chaotic transient that outlasts both passes for an attractor.
    settling: int
    long_track: int
    kicks: tuple[float, ...]  # of trials from a cloud, in radii


@dataclass(frozen=True)
class Trials:
    """Of capture sets. With fewer or shorter ones, a set can reach into a thin tongue of another basin."""

    most: int = 256  # for each kick from a cloud, in a basin map
    fewest: int = 8  # in a regime map
    steps: int = 8192  # the longest that the trials of a cycle's radius run, in each of two legs
    hits: int = 2  # that capture a lane in the radius of a cycle
    fewest_hits: int = 10  # in an aperiodic attractor: some ten oscillations
    caution: int = 3  # times the longest stay of a trial that left; stays are exponential, so this cubes odds
    drawn_in: float = 0.1  # of the trials with the largest kick; a set that draws in fewer is no attractor
    drawn_in_by_torus: float = 0.98  # a torus that draws in fewer is one of a conservative family
    round_a_sink: int = 48  # for each state, on the two widest shells of a wide ellipsoid
    at_a_switch: int = 16  # for each state, on each shell round a sink at a switch, in a basin map
    round_a_focus: int = 16  # on the capture set of a weak focus, besides those along its axes


@dataclass(frozen=True)
class Shooting:
    """For cycles beyond the plane. A cycle that these rules miss leaves its point undecided."""

    close_return: float = 0.1  # of a track's size; from further off, Newton's method seldom converges
    most_returns: int = 4  # of one track; each is at least twice as close as the one before
    hopeless: float = 2.0  # e-folds of growth in a lap; no stable cycle is near such an orbit
    longest_correction: float = 0.2  # of the box or of the period; an amount may change by a whole e-fold
    closed: float = 1e-7  # the gap at which an orbit is a cycle, and one more correction makes it exact
    neutral: float = 1e-5  # a multiplier closer to 1 cannot be told from a ring of closed orbits
    burst: int = 4  # iterations between two looks from the host; a close return seldom needs more
    most_bursts: int = 3


@dataclass(frozen=True)
class Recurrence:
    """For aperiodic attractors. Looser rules take a slow transient for one, and stricter ones miss one."""

    most_marks: int = 1024
    fewest_marks: int = 128  # fewer make too thin a cloud to show a drift
    chaotic: float = 10.0  # e-folds of separation; shear on a torus gives only the logarithm of the time
    drift: float = 3.0  # a later cloud may lie so many times further from an earlier one than from itself
    transient: float = 0.15  # of its size; half of a track seldom falls this far short of the whole range
    covered: float = 0.97  # the share of the attractor's marks that the radius is meant to hold


SEARCH = Searching()
RETURN_MAP = ReturnMap()
DOUBT_IN_THE_PLANE = Doubt(tolerances=(1e-4, 1e-6, 1e-8, 1e-11, 1e-14), caution=16.0)
# Above the first tolerance, a step may err by a hundred times its estimate.
DOUBT = Doubt(tolerances=(3e-6, 1e-7, 1e-10, 1e-13), caution=10.0)
PILOTS = Piloting()
FOR_REGIMES = Effort(
    tries_sets=False,
    pilots=128,  # they seldom miss a basin of 4%
    stage_steps=2**15,
    candidates=2,
    settling=2**14,
    long_track=2**14,
    kicks=(3.0,),
)
FOR_BASINS = Effort(
    tries_sets=True,
    pilots=PILOTS.most,
    stage_steps=2**18,
    candidates=8,
    settling=2**16,
    long_track=2**17,
    kicks=(0.3, 1.0, 3.0),
)
TRIALS = Trials()
SHOOTING = Shooting()
RECURRENCE = Recurrence()
