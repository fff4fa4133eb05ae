"""Whether a start's own error could change its fate.

The lane's tangent stands for its error. Each round adds the error that its steps may make, and the flow then
stretches the sum. A basin boundary can come between the lane and the true trajectory only where the two part
for good. That shows as an error that grows at a speed which is no longer small beside the lane's own, as
happens beside a saddle. Such a lane starts again with a tighter tolerance. So does one whose error is not small
beside the capture set that takes it.
"""

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.loops import fence_flag
from sweep_kernels.device.matrices import choose
from sweep_kernels.geometry import directions
from sweep_kernels.integration.lanes import TOLERANCE, Instruments, Lanes, Tangents, new_lanes
from sweep_kernels.integration.stepping import rough_power
from sweep_kernels.system import Flag, Mask, Scalar, State, System

# Above the first, a step now and then errs by a hundred times its estimate. Below the last, rounding takes over.
TOLERANCES = np.array([3e-6, 1e-7, 1e-10, 1e-13])
TANGENT_TOLERANCE = 1e-2  # only the size of the error matters
PARTING = (
    0.01  # of the lane's speed; they part for good at about 0.5, so the error may be 50 times its estimate
)
PARTED = 0.1  # of the box: an error that matters however slowly it has grown
CAUTION = 10.0  # times the error: the least distance from a threshold or an edge, and the least size of a capture set
DIP_BLUR = 30.0  # times tolerance^(4/5): how far a cubic may misjudge the lowest point of a step
NEARBY = 4.0  # box widths; a lane's error further out says nothing of whether it diverges
LOST = 5.0  # e-folds beyond the box: with such an error a lane no longer follows the true trajectory at all


def with_step_errors(
    system: System, tangent: Tangents, lost: Mask, tolerance: Scalar, steps: int
) -> Tangents:
    """The errors of a round are added along the tangent, so that they never cancel, and in a generic direction.

    The tolerance bounds the error of the embedded solution of lower order. The true error falls faster.
    """
    error = steps * tolerance * rough_power(tolerance / TOLERANCES[0], 0.1)
    generic = np.sqrt(system.size) * directions(system.size, 7)[-1]
    so_far = jnp.exp(jnp.minimum(tangent.growth, 2 * LOST))
    vector = (so_far + error) * tangent.vector + error * generic
    zero = jnp.zeros_like(error)
    return tangent.replace(vector=jnp.where(lost | ~jnp.isfinite(vector), 0.0, vector), growth=zero, lag=zero)


def has_parted(before: State, after: State, way: State, weights: State, is_captured: Flag) -> Flag:
    """From the errors at both ends of a round, and the way that the lane has come, all in `tangent_units`."""
    first, last, length = (jnp.max(own * weights) for own in (before, after, way))
    grows = (last - first > PARTING * length) & (last > (1 + PARTING) * first)
    return grows | (last > PARTED) | (is_captured & (CAUTION * last > length))


def _tighter(tolerance: Scalar) -> Scalar:
    """The next tolerance, or 0 if there is none."""
    following = jnp.zeros_like(tolerance)
    for own in TOLERANCES[::-1].tolist():
        following = jnp.where(own < tolerance / 3, own, following)
    return following


def retried(lane: Lanes, instruments: Instruments) -> tuple[Lanes, Instruments]:
    """A lane in doubt starts again. One that is lost even at the last tolerance goes on at the usual one."""
    following = _tighter(lane.tolerance)
    restarts = fence_flag(instruments.doubtful & (following > 0) & ~instruments.given_up)
    gives_up = fence_flag(instruments.doubtful & ~restarts & (instruments.tangent.growth > LOST))
    fresh = new_lanes(lane.point, instruments.start, 1.0, jnp).replace(
        stiff=lane.stiff, tolerance=following, until=lane.until, limit=lane.limit, escape=lane.escape
    )
    lane = lane.replace(tolerance=jnp.where(gives_up, jnp.maximum(lane.tolerance, TOLERANCE), lane.tolerance))
    return choose(restarts, fresh, lane), instruments.replace(
        tangent=instruments.tangent.replace(vector=jnp.where(restarts, 0.0, instruments.tangent.vector)),
        parted=instruments.parted & ~restarts,
        doubtful=instruments.doubtful & ~restarts,
        given_up=instruments.given_up | gives_up,
    )
