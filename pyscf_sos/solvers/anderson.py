"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array

_REGULARISATION = 1e-7
#: An extrapolated point is abandoned if its residual grows by more than this factor.
_TOLERATED_GROWTH = 1.5


class Anderson:
    """Type-II acceleration of ``z → z + relaxation * residual(z)``, with a fall-back to that step.

    The history holds differences, for which single precision is enough.
    """

    def __init__(self, length: int, memory: int, workers: Workers, relaxation: float = 1.0) -> None:
        self._workers, self._relaxation = workers, relaxation
        # Each thread has its span's changes of the residual and of the image, contiguously.
        self._parts = [
            (span, np.empty((2, memory, span.stop - span.start), dtype=np.float32))
            for span in workers.spans(length)
        ]
        self._residual, self._image = np.zeros(length), np.zeros(length)
        self._products, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self.reset()

    def reset(self) -> None:
        self._steps = -1
        self._norm = np.inf

    def step(self, z: Array, residual: Array, norm: float) -> None:
        """Move ``z`` in place, given its residual and the norm of that."""
        if self._steps > 0 and not norm <= _TOLERATED_GROWTH * self._norm:
            z[:] = self._image
            self.reset()
            return
        memory = len(self._overlaps)
        slot, used = max(self._steps, 0) % memory, min(self._steps + 1, memory)
        self._steps, self._norm = self._steps + 1, norm

        def remember(part: tuple[slice, Array]) -> Array:
            span, (changes, image_changes) = part
            z[span] += self._relaxation * residual[span]
            np.subtract(residual[span], self._residual[span], out=changes[slot])
            np.subtract(z[span], self._image[span], out=image_changes[slot])
            self._residual[span], self._image[span] = residual[span], z[span]
            # Unlike @, dot releases the GIL when its result is small.
            overlap = np.dot(changes[slot], residual[span])
            return np.append(np.dot(changes[:used], changes[slot]), overlap)

        sums = sum(self._workers.map(remember, self._parts), np.zeros(used + 1))
        if used == 0:
            return
        self._products[slot, :used] = self._products[:used, slot] = sums[:used]
        # The residual moved by the newest change, so older overlaps follow without another pass.
        self._overlaps[:used] += sums[:used]
        self._overlaps[slot] = sums[used]
        products = self._products[:used, :used]
        damping = np.diag(_REGULARISATION * products.diagonal() + 1e-10 * norm**2 + 1e-300)
        weights = np.linalg.solve(products + damping, self._overlaps[:used]).astype(np.float32)

        def extrapolate(part: tuple[slice, Array]) -> None:
            span, (_, image_changes) = part
            z[span] -= np.dot(weights, image_changes[:used])

        self._workers.map(extrapolate, self._parts)
