"""The closed form of a small face's eigenvalues, against LAPACK and against mathematics."""

import jax
import numpy as np
import pytest

from sweep_kernels.device.placement import running_on
from sweep_kernels.equilibria.spectra import of_a_large_face, of_a_small_face


def spectra(matrices, free):
    """From Jacobians (row, 1 + nudge, state, state)."""
    with running_on(None):
        real, imaginary = jax.jit(jax.vmap(of_a_small_face, (0, None)))(matrices, np.array(free))
    return (np.asarray(real) + 1j * np.asarray(imaginary))[:, free]


@pytest.mark.parametrize("free", [[True, False, True], [False, True, True], [False, True, False]])
def test_it_agrees_with_lapack_on_the_values_and_on_which_are_zero(free):
    random = np.random.default_rng(0)
    nudges = random.normal(size=(500, 3, 3, 3)) * 10 ** random.uniform(-4, 0, (500, 1, 1, 1))
    matrices = random.normal(size=(500, 1, 3, 3)) + nudges
    ours, theirs = spectra(matrices, free), of_a_large_face(matrices[:, :, free][..., free])
    assert 10 < np.sum(theirs[:, 0] == 0) < 250
    np.testing.assert_allclose(ours.real, theirs.real, rtol=1e-9)
    np.testing.assert_allclose(abs(ours.imag), abs(theirs.imag), rtol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[-0.1, 0.7], [0.1, -0.7]], [0, -0.1 - 0.7]),  # a conserved sum, whose products do not round exactly
        ([[-1e-30, 1.0], [0.0, -1.0]], [-1e-30, -1.0]),  # time scales that are far apart
        ([[1e-14, -1.0], [1.0, 0.0]], [-1j, 1j]),  # a centre, but for rounding
        ([[np.inf, 1.0], [1.0, -1.0]], [0, 0]),  # a kink of the field
    ],
)
def test_it_is_exact_where_rounding_would_change_the_type(matrix, expected):
    np.testing.assert_array_equal(spectra(np.tile(matrix, (1, 3, 1, 1)), [True, True])[0], expected)
