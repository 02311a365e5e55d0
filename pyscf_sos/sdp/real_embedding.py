"""Blocks as whole real matrices, for other solvers. ``A + iB`` becomes ``[[A, −B], [B, A]]``."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.program import Stack


def real_embedding(block: Stack) -> tuple[int, sparse.csr_array]:
    """The side of the matrix, and the map from the packed block to its elements, row by row.

    The transpose of the map takes the other solver's dual matrix to a packed Gram matrix.
    """
    (i, j, units), n = block.elements(), block.size
    packed, apart = np.arange(len(i)), i != j
    entries = [(i, j, packed, units), (j[apart], i[apart], packed[apart], units[apart].conj())]
    i, j, packed, units = map(np.concatenate, zip(*entries))
    if block.is_complex:
        corners = [(0, 0, units.real), (n, n, units.real), (0, n, -units.imag), (n, 0, units.imag)]
        entries = [(i + down, j + right, packed, own) for down, right, own in corners]
        i, j, packed, units = map(np.concatenate, zip(*entries))
    side, kept = n * (1 + block.is_complex), units != 0
    at = ((i * side + j)[kept], packed[kept])
    return side, sparse.csr_array((units[kept], at), (side**2, block.width))
