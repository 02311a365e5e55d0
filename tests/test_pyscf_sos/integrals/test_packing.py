"""The packing is PySCF's, to the last bit."""

import numpy as np
import pytest
from pyscf import ao2mo, lib

from pyscf_sos.integrals.packing import four_index, pack_triangle, pair, unpack_triangle


@pytest.mark.parametrize("norb", [1, 2, 7])
def test_packing_agrees_with_pyscf(norb):
    size = norb * (norb + 1) // 2
    matrix = np.random.default_rng(norb).normal(size=(size, size))  # like αβ, not symmetric
    assert np.array_equal(four_index(matrix), ao2mo.restore(1, matrix, norb))
    assert np.array_equal(pack_triangle(matrix), lib.pack_tril(matrix))
    assert np.array_equal(unpack_triangle(matrix[0]), lib.unpack_tril(matrix[0]))
    assert np.array_equal(matrix[0][pair(*np.indices((norb, norb)))], lib.unpack_tril(matrix[0]))
