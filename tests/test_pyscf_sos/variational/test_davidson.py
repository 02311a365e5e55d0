"""The eigensolver, against dense diagonalisation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf_sos.variational.davidson import lowest_vector


@settings(max_examples=100)
@given(
    st.sampled_from([40, 1, 2, 5]),
    st.sampled_from([4, 5, 9, 24]),
    st.sampled_from([0.0, 1e-3, 1.0]),
    st.integers(0, 2**16),
)
def test_the_lowest_level_within_a_symmetry(half, space, coupling, seed):
    """The diagonal is degenerate, and the states that are projected out lie far lower."""
    rng = np.random.default_rng(seed)
    noise = coupling * rng.standard_normal((half, half))
    even = np.diag(rng.integers(0, 4, half)) + noise + noise.T
    matrix = np.kron(np.eye(2), even) + 5 * np.kron([[-1, 1], [1, -1]], np.eye(half))

    def project(vector):
        return (vector + np.roll(vector, half)) / 2

    vector = lowest_vector(matrix.dot, project, matrix.diagonal() + 5, space)
    assert vector == pytest.approx(project(vector), abs=1e-12)
    assert vector @ matrix @ vector == pytest.approx(np.linalg.eigvalsh(even)[0], abs=1e-9)
