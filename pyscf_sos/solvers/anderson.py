"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_REGULARISATION = 1e-7
#: An extrapolated point is abandoned if its residual grows by more than this factor.
_TOLERATED_GROWTH = 1.5


class Anderson:
    """Type-II acceleration of ``z → z + relaxation * residual(z)``, with a fall-back to that step.

    It holds only residuals, steps and their differences, for which single precision is enough.
    """

    def __init__(self, length: int, memory: int, workers: Workers, relaxation: float = 1.0) -> None:
        self._vectors, self._relaxation = Vectors(workers), relaxation
        self._length, self._memory = length, memory
        self._products, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self.release()

    def reset(self) -> None:
        self._steps = -1
        self._norm = np.inf

    def release(self) -> None:
        """Reset, and give the memory back until the next step."""
        self._history: _History | None = None
        self.reset()

    def step(self, z: Array, residual: Array, norm: float) -> None:
        """Move ``z`` in place, given its residual and the norm of that."""
        self._history = history = self._history or _History(self._length, self._memory)
        vectors, correction = self._vectors, history.correction
        if self._steps > 0 and not norm <= _TOLERATED_GROWTH * self._norm:
            vectors.add(z, self._relaxation, correction, z)
            self.reset()
            return
        slot, used = max(self._steps, 0) % self._memory, min(self._steps + 1, self._memory)
        self._steps, self._norm = self._steps + 1, norm

        latest = vectors.copy(residual, history.latest)
        change = vectors.add(latest, -1, history.residual, history.changes[slot])
        vectors.add(latest, -1, correction, history.image_changes[slot])
        history.residual, history.latest = latest, history.residual
        weights = np.zeros(0)
        if used:
            products = vectors.products(history.changes[:used], change)
            weights = self._weights(slot, np.append(products, vectors.dot(change, latest)), norm)
        vectors.combination(weights, history.image_changes[:used], correction)
        vectors.add(z, self._relaxation, vectors.add(latest, -1, correction, history.latest), z)

    def _weights(self, slot: int, sums: Array, norm: float) -> Array:
        used = len(sums) - 1
        self._products[slot, :used] = self._products[:used, slot] = sums[:used]
        # The residual moved by the newest change, so older overlaps follow without another pass.
        self._overlaps[:used] += sums[:used]
        self._overlaps[slot] = sums[used]
        products = self._products[:used, :used]
        damping = np.diag(_REGULARISATION * products.diagonal() + 1e-10 * norm**2 + 1e-300)
        return np.linalg.solve(products + damping, self._overlaps[:used])


class _History:
    """``correction`` is what the last step fell short of the plain one by, over the relaxation."""

    def __init__(self, length: int, memory: int) -> None:
        self.changes, self.image_changes = np.empty((2, memory, length), dtype=np.float32)
        self.residual, self.latest, self.correction = np.zeros((3, length), np.float32)
