"""Whether a start's own error could change its fate.

The lane's tangent stands for its error. Each round adds the error that its steps may make, and the flow then
stretches the sum. A basin boundary can come between the lane and the true trajectory only where the two part
for good. That shows as an error that is no longer small beside the way that the lane covers in a round, which
is short beside a saddle. Such a lane starts again with a tighter tolerance.
"""

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.matrices import choose
from sweep_kernels.geometry import directions
from sweep_kernels.integration.lanes import Instruments, Lanes, Tangents, new_lanes
from sweep_kernels.system import Flag, Mask, Scalar, State, System

TOLERANCES = np.array([1e-5, 1e-7, 1e-10, 1e-13])  # rounding errors take over below the last
TANGENT_TOLERANCE = 1e-2  # only the size of the error matters
STEP_ERROR = 0.3  # of the tolerance, which bounds the error of the embedded solution of lower order
PARTED = 0.01  # of a round's way; they truly part at about 0.3, so the error may be 30 times its estimate
CAUTION = (
    10.0  # times the error: the least distance from a threshold or an edge, and the least radius of a cloud
)
DIP_BLUR = 30.0  # times tolerance^(4/5): how far a cubic may misjudge the lowest point of a step
NEARBY = 4.0  # box widths; a lane's error further out says nothing of whether it diverges
LARGEST_GROWTH = 50.0  # e-folds; a lane that has parted carries on with an error that is finite


def with_step_errors(system: System, tangent: Tangents, lost: Mask, error: Scalar) -> Tangents:
    """The error is added along the tangent, so that errors never cancel, and in a generic direction."""
    generic = np.sqrt(system.size) * directions(system.size, 7)[-1]
    so_far = jnp.exp(jnp.minimum(tangent.growth, LARGEST_GROWTH))
    vector = (so_far + error) * tangent.vector + error * generic
    zero = jnp.zeros_like(error)
    return tangent.replace(vector=jnp.where(lost | ~jnp.isfinite(vector), 0.0, vector), growth=zero, lag=zero)


def has_parted(error: State, way: State, weights: State) -> Flag:
    """Both are in `tangent_units`. A rare population that is not growing has little weight."""
    return jnp.max(abs(error) * weights) > PARTED * jnp.max(way * weights)


def tighter(tolerance: Scalar) -> Scalar:
    """The next tolerance, or 0 if there is none."""
    following = jnp.zeros_like(tolerance)
    for own in TOLERANCES[::-1].tolist():
        following = jnp.where(own < tolerance / 3, own, following)
    return following


def restarted(restarts: Flag, lane: Lanes, instruments: Instruments) -> tuple[Lanes, Instruments]:
    fresh = new_lanes(lane.point, instruments.start, 1.0, jnp).replace(
        stiff=lane.stiff,
        tolerance=tighter(lane.tolerance),
        until=lane.until,
        limit=lane.limit,
        escape=lane.escape,
    )
    vector = jnp.where(restarts, 0.0, instruments.tangent.vector)
    return choose(restarts, fresh, lane), instruments.replace(
        tangent=instruments.tangent.replace(vector=vector),
        parted=instruments.parted & ~restarts,
        doubtful=instruments.doubtful & ~restarts,
    )
