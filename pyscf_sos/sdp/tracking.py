"""Projections of slowly changing blocks, from an earlier eigendecomposition.

To first order, the positive part of ``V Λ Vᵀ + Δ`` changes by ``V (Ω ∘ Vᵀ Δ V) Vᵀ``, where ``Ω``
holds the divided differences of ``max(λ, 0)``. That is four products in single precision, several
times cheaper than a decomposition. No bound depends on its accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from pyscf_sos.sdp.program import Stack
from pyscf_sos.sdp.projection import project
from pyscf_sos.typing import Array

#: Outside these sizes the products save too little.
_SMALLEST, _LARGEST = 16, 1000
_LONGEST_PAUSE = 16


class Tracker:
    """Projects one stack again and again."""

    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self._share = math.sqrt(stack.span.stop - stack.span.start)
        self._origin: Array | None = None
        self._reuses = self._wait = self._pause = 0

    def project(self, vector: Array, out: Array, single: bool, error_per_element: float) -> None:
        """Write the positive part to ``out``, with about the given root-mean-square error."""
        if self._origin is not None:
            if self._extrapolate(vector, out, error_per_element * self._share):
                self._reuses += 1
                return
            # A basis that was of no use cost more than a plain projection, so back off.
            self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE) if self._reuses == 0 else 0
            self._origin, self._wait = None, self._pause
        if self._wait or not error_per_element or not _SMALLEST <= self._stack.size <= _LARGEST:
            self._wait = max(self._wait - 1, 0)
            project(self._stack, vector, out, single)
        else:
            self._decompose(vector, out)

    def _decompose(self, vector: Array, out: Array) -> None:
        stack = self._stack
        values, vectors = np.linalg.eigh(stack.unpack(vector))
        positive = np.maximum(values, 0.0)
        factor = vectors * np.sqrt(positive)[:, None, :]
        out[stack.span] = self._image = stack.pack(factor @ factor.transpose(0, 2, 1))
        self._origin, self._reuses = vector[stack.span].copy(), 0
        self._vectors = vectors.astype(np.float32)
        sizes, positive = np.abs(values).astype(np.float32) + 1e-30, positive.astype(np.float32)
        self._inverse_gaps = 1 / (sizes[:, :, None] + sizes[:, None, :])
        self._slopes = (positive[:, :, None] + positive[:, None, :]) * self._inverse_gaps

    def _extrapolate(self, vector: Array, out: Array, tolerated: float) -> bool:
        stack, vectors = self._stack, self._vectors
        change = stack.unpack_own((vector[stack.span] - self._origin).astype(np.float32))
        change = vectors.transpose(0, 2, 1) @ change @ vectors
        angles = np.minimum(np.abs(change * self._inverse_gaps), 1)
        # The second-order term is a product of the change and the angles by which it turns.
        error = (
            np.linalg.norm(change) * np.linalg.norm(angles) / math.sqrt(stack.size * stack.count)
        )
        if not error <= tolerated:
            return False
        change *= self._slopes
        change = vectors @ change @ vectors.transpose(0, 2, 1)
        np.add(self._image, stack.pack(change), out=out[stack.span])
        return True
