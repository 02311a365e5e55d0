"""The preconditioner of the fit: variables in which the Hessian is near the unit matrix."""

from __future__ import annotations

import numpy as np

from openfermion_sos.costs.fitting.factors import Factors
from openfermion_sos.costs.fitting.objective import Point
from openfermion_sos.costs.fitting.settings import SETTINGS
from openfermion_sos.costs.fitting.walk import Widths
from pyscf_sos.backend import Array


class Scaling:
    """A symmetric map on flat factors, whose square is near the inverse of the Hessian.

    It has the Gauss-Newton curvature of the error among the orbitals of each rank, and the
    diagonal for the weights.
    """

    def __init__(self, point: Point, penalty: float, widths: Widths, norm: float) -> None:
        factors, price = point.factors, point.price
        self._shape = ranks, _, copies = factors.shape
        overlaps = point.overlaps.reshape(ranks, copies, ranks, copies)
        overlaps = overlaps[np.arange(ranks), :, np.arange(ranks)].astype(float)
        typical = max(float(np.einsum("rcc->rc", overlaps).mean()), 1e-6 * norm)
        overlaps = 2 * penalty * (overlaps + SETTINGS.damping * typical * np.eye(copies))

        weights = factors.weights[..., :-1]
        among_orbitals = 2 * weights.swapaxes(1, 2) @ overlaps @ weights
        among_orbitals *= factors.orbitals @ factors.orbitals.swapaxes(1, 2)
        diagonal = np.einsum("rbb->rb", among_orbitals)
        diagonal += SETTINGS.damping * (diagonal + diagonal.mean()) + 1e-12
        values, vectors = np.linalg.eigh(among_orbitals)
        roots = np.sqrt(values)[:, None, :]
        self._orbitals = (vectors / roots) @ vectors.swapaxes(1, 2)
        self._inverse = (vectors * roots) @ vectors.swapaxes(1, 2)

        of_smoothing = SETTINGS.smoothing_curvature_share * price.curvature
        curvatures = of_smoothing + SETTINGS.damping * price.by_field
        curvatures[..., :-1] += np.einsum("rcc->rc", overlaps)[..., None]
        curvatures[..., -1] += price.by_field
        self._weights = curvatures**-0.5
        self._level = (widths.level / price.by_field) ** 0.5

    def forwards(self, flat: Array) -> Array:
        parts = Factors.from_flat(flat, self._shape)
        return Factors(
            orbitals=self._orbitals @ parts.orbitals,
            weights=self._weights * parts.weights,
            level=self._level * parts.level,
        ).flat()

    def backwards(self, flat: Array) -> Array:
        parts = Factors.from_flat(flat, self._shape)
        return Factors(
            orbitals=self._inverse @ parts.orbitals,
            weights=parts.weights / self._weights,
            level=parts.level / self._level,
        ).flat()
