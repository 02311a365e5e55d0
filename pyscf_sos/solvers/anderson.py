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

    It holds only residuals, steps and their differences, for which single precision is enough.
    """

    def __init__(self, length: int, memory: int, workers: Workers, relaxation: float = 1.0) -> None:
        self._workers, self._relaxation = workers, np.float32(relaxation)
        self._spans, self._memory = workers.spans(length), memory
        self._products, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self.release()

    def reset(self) -> None:
        self._steps = -1
        self._norm = np.inf

    def release(self) -> None:
        """Reset, and give the memory back until the next step."""
        self._parts: list[_Part] = []
        self.reset()

    def step(self, z: Array, residual: Array, norm: float) -> None:
        """Move ``z`` in place, given its residual and the norm of that."""
        self._parts = self._parts or [_Part(span, self._memory) for span in self._spans]
        if self._steps > 0 and not norm <= _TOLERATED_GROWTH * self._norm:
            for part in self._parts:
                z[part.span] += part.correction
            self.reset()
            return
        slot, used = max(self._steps, 0) % self._memory, min(self._steps + 1, self._memory)
        self._steps, self._norm = self._steps + 1, norm

        def remember(part: _Part) -> Array:
            latest, change = residual[part.span].astype(np.float32), part.changes[slot]
            np.subtract(latest, part.residual, out=change)
            np.multiply(latest, self._relaxation, out=part.image_changes[slot])
            part.image_changes[slot] -= part.correction
            part.residual = latest
            # Unlike @, dot releases the GIL when its result is small.
            return np.append(np.dot(part.changes[:used], change), np.dot(change, latest))

        sums = sum(self._workers.map(remember, self._parts), np.zeros(used + 1))
        weights = self._weights(slot, sums, norm) if used else np.zeros(0, np.float32)

        def extrapolate(part: _Part) -> None:
            part.correction = np.dot(weights, part.image_changes[:used])
            move = part.residual * self._relaxation
            move -= part.correction
            z[part.span] += move

        self._workers.map(extrapolate, self._parts)

    def _weights(self, slot: int, sums: Array, norm: float) -> Array:
        used = len(sums) - 1
        self._products[slot, :used] = self._products[:used, slot] = sums[:used]
        # The residual moved by the newest change, so older overlaps follow without another pass.
        self._overlaps[:used] += sums[:used]
        self._overlaps[slot] = sums[used]
        products = self._products[:used, :used]
        damping = np.diag(_REGULARISATION * products.diagonal() + 1e-10 * norm**2 + 1e-300)
        return np.linalg.solve(products + damping, self._overlaps[:used]).astype(np.float32)


class _Part:
    """One thread's span. ``correction`` is what the last step fell short of the plain one by."""

    def __init__(self, span: slice, memory: int) -> None:
        self.span, length = span, span.stop - span.start
        self.changes, self.image_changes = np.empty((2, memory, length), dtype=np.float32)
        self.residual, self.correction = np.zeros(length, np.float32), np.zeros(length, np.float32)
