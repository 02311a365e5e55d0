"""Davidson's method for the lowest eigenvector, in a fixed amount of memory.

PySCF's raises if the operator is diagonal, and restarts from a single vector, which takes many
times the steps in a small subspace or among close levels.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_sos.typing import Array

_RESIDUAL, _MOST_STEPS = 2e-7, 500
_SMALLEST_DENOMINATOR = 0.05
#: A correction is mostly rounding if less than this share of it is orthogonal to the basis.
_NEW_SHARE = 1e-8
#: A restart keeps up to this many Ritz vectors, and the lowest one of the step before.
_MOST_KEPT = 3


def lowest_vector(
    apply: Callable[[Array], Array],
    project: Callable[[Array], Array],
    diagonal: Array,
    space: int,
    seed: int = 0,
    go_on: Callable[[float, float], bool] = lambda energy, residual: True,
    kind: type = float,
) -> Array:
    """The best vector found in the range of ``project``, which commutes with ``apply``.

    It holds two vectors for each of the ``space`` dimensions, of which there are at least four.
    ``go_on`` sees each step's energy and the norm of its residual, and may end the iteration.
    """
    vectors: Array = np.empty((2, space, diagonal.size), kind)
    matrix: Array = np.zeros((space, space), kind)
    (basis, images), size, previous = vectors, 0, np.zeros(0)

    def extend(vector: Array) -> bool:
        """Put the new part of ``vector`` after the basis, if it has one."""
        length, known = np.linalg.norm(vector), basis[:size]
        vector -= (known @ vector.conj()).conj() @ known
        # After the cancellation, since its rounding would lead to a lower state of another spin.
        vector = project(vector)
        vector -= (known @ vector.conj()).conj() @ known
        if is_new := bool((left := np.linalg.norm(vector)) > _NEW_SHARE * length):
            np.divide(vector, left, out=basis[size])
        return is_new

    # A guess of one determinant would stay within its spatial symmetry.
    basis[0] = np.random.default_rng(seed).standard_normal(diagonal.size)
    basis[0] = project(basis[0] / (diagonal - diagonal.min() + 0.1) ** 2)
    basis[0] /= np.linalg.norm(basis[0])
    for _ in range(_MOST_STEPS):
        images[size] = apply(basis[size])
        matrix[size, : size + 1] = basis[: size + 1] @ images[size].conj()
        matrix[: size + 1, size] = matrix[size, : size + 1].conj()
        size += 1
        energies, ritz = np.linalg.eigh(matrix[:size, :size])
        lowest = ritz[:, 0]
        if size == space:
            kept = [*ritz.T[: min(space // 3, _MOST_KEPT)], np.append(previous, 0.0)]
            rotation = np.linalg.qr(np.transpose(kept))[0].T
            size, lowest = len(rotation), rotation.conj() @ lowest
            basis[:size] = rotation @ basis
            images[:size] = rotation @ images
            matrix[:size, :size] = rotation.conj() @ matrix @ rotation.T
        previous = lowest
        residual = lowest @ images[:size] - (energies[0] * lowest) @ basis[:size]
        length = float(np.linalg.norm(residual))
        if length < _RESIDUAL or not go_on(energies[0], length):
            break
        # Where the diagonal is exact, the correction is the old vector. The residual is always new.
        if not (
            extend(residual / np.maximum(np.abs(diagonal - energies[0]), _SMALLEST_DENOMINATOR))
            or extend(residual)
        ):
            break
    return lowest @ basis[:size]
