"""The eigenvalues of an equilibrium within its face, with those that count as zero made exactly so.

An eigenvalue is zero if moving the equilibrium by its own uncertainty would change the eigenvalue by
about its size. That test needs no time scale, and these models have many. So each function here takes the
Jacobian at the equilibrium itself, followed by those at nudged states.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.device.loops import fence, take
from sweep_kernels.system import Mask, State

UNCERTAIN = 0.25  # a quantity that changes by this share of itself counts as zero
NEUTRAL_SPIRAL = 1e-12  # of the imaginary part: a real part that rounding could have made
SMALL_FACE = 2  # states; up to here there is a closed form, which the device works out


def _less(x: Array, y: Array) -> Array:
    """x - y, and zero for equal products, of which a fused multiplication would leave the rounding error."""
    return jnp.where(x == y, 0.0, x - y)


def _is_uncertain(values: Array) -> Array:
    return ~(jnp.sum(abs(values[1:] - values[0])) < UNCERTAIN * abs(values[0]))


def of_a_small_face(matrices: Array, free: Mask) -> tuple[State, State]:
    """On the device: the real and the imaginary parts, by rising modulus in the slots of the free states."""
    slot = jnp.arange(len(free))
    first = jnp.min(jnp.where(free, slot, len(free)))
    last = jnp.max(jnp.where(free, slot, 0))
    is_pair = first != last
    a, b, c, d = (take(take(matrices, i, 1), j, 1) for i in (first, last) for j in (first, last))
    is_finite = jnp.isfinite(a) & jnp.isfinite(b) & jnp.isfinite(c) & jnp.isfinite(d)
    # A matrix that is not finite, as at a kink of the field, counts as zero.
    a, d = (fence(jnp.where(is_finite, own, 0.0)) for own in (a, d))
    b, c = (fence(jnp.where(is_finite & is_pair, own, 0.0)) for own in (b, c))
    determinant = fence(jnp.where(is_pair, _less(a * d, b * c), a))
    discriminant = fence(_less((a - d) ** 2 / 4, -b * c))
    root = jnp.sqrt(abs(discriminant))
    imaginary = jnp.where(discriminant < 0, root, 0.0)
    larger = fence((a + d) / 2 + jnp.copysign(root - imaginary, a + d))
    smaller = jnp.where(discriminant < 0, larger, jnp.nan_to_num(determinant / larger))[0]

    is_flat = _is_uncertain(determinant) & jnp.all(is_finite)
    is_all_flat = is_flat & (_is_uncertain(jnp.hypot(larger, imaginary)) | ~is_pair)
    real = jnp.where(slot == last, larger[0], smaller)
    turning = jnp.where(slot == last, imaginary[0], 0.0 - imaginary[0])
    is_zero = jnp.where(slot == last, is_all_flat, is_flat)
    is_neutral = abs(real) <= NEUTRAL_SPIRAL * abs(turning)
    return jnp.where(is_zero | is_neutral, 0.0, real), jnp.where(is_zero, 0.0, turning)


def _by_rising_modulus(matrices: np.ndarray) -> np.ndarray:
    matrices = np.where(np.isfinite(matrices).all((-2, -1), keepdims=True), matrices, 0.0)
    values = np.linalg.eigvals(matrices).astype(complex)
    return np.take_along_axis(values, np.argsort(abs(values), axis=-1, kind="stable"), -1)


def of_a_large_face(blocks: np.ndarray) -> np.ndarray:
    """By LAPACK, from the Jacobians (row, 1 + nudge, k, k) of the free states."""
    values = _by_rising_modulus(blocks[:, 0])
    signs, logarithms = np.linalg.slogdet(blocks)
    determinant = signs * np.exp(logarithms - logarithms.max(-1, keepdims=True))  # only their ratios matter
    is_sure = abs(determinant[:, 1:] - determinant[:, :1]).sum(1) < UNCERTAIN * abs(determinant[:, 0])
    flat = np.flatnonzero(~is_sure & np.isfinite(blocks).all((1, 2, 3)))
    size = abs(values[flat])
    zero = abs(abs(_by_rising_modulus(blocks[flat, 1:])) - size[:, None]).sum(1) >= UNCERTAIN * size
    zero[:, 0] = True
    values[flat] = np.where(zero, 0.0, values[flat])
    return np.where(abs(values.real) <= NEUTRAL_SPIRAL * abs(values.imag), 1j * values.imag, values)
