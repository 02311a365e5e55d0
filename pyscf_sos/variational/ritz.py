"""The highest energy in the span of ``k`` states bounds the ``k``-th eigenvalue from above."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pyscf_sos.typing import Array

#: The rounding of a matrix element, relative to the largest.
_ROUNDING = 1e-13
#: Normalised states count as dependent if their overlap matrix has an eigenvalue below this.
_LEAST_INDEPENDENCE = 1e-6


def highest_ritz_value(matrix: Array, overlap: Array) -> float:
    """From ``<i|H|j>`` and ``<i|j>``. The states need be neither normalised nor orthogonal."""
    if len(matrix) == 1:
        return float(matrix[0, 0] / overlap[0, 0])
    norms = np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    matrix, overlap = matrix / norms, overlap / norms
    if not (independence := np.linalg.eigvalsh(overlap)[0]) > _LEAST_INDEPENDENCE:
        raise RuntimeError("the second state came out the same as the first")
    rounding = _ROUNDING * np.abs(matrix).max() / independence**2
    return float(linalg.eigh(matrix, overlap, eigvals_only=True)[-1] + rounding)
