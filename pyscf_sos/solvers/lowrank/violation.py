"""How far moments break the conditions that are never formed, by Lanczos steps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pyscf_sos.solvers.lowrank.factors import Shapes, joined, kind_of
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.rank import in_double, random_like
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.typing import Array


def factored_violation(
    gram_map: GramMap, y: Array, tolerance: float, factors: Sequence[Array] = ()
) -> float:
    """The most negative eigenvalue of the factored blocks, or zero.

    A value within ``tolerance`` is returned only after enough steps to have seen a larger one.
    """
    rng, program, count = np.random.default_rng(0), gram_map.program, gram_map.count
    shapes = Shapes.of(program, [1] * len(program.factored))
    kind = kind_of(gram_map.dtype, shapes.parts)
    cubic = factors[count:] or [np.zeros((size, 0), kind) for size in shapes.sizes[count:]]
    recurrences = [_Lanczos(_start(factor, rng)) for factor in cubic]
    for step in range(1, SETTINGS.most_lanczos_steps + 1):
        gram_map.load(joined([own.vector.astype(kind) for own in recurrences]), shapes)
        images = shapes.split(gram_map.products(y if step == 1 else None))
        for recurrence, image in zip(recurrences, images[count:]):
            recurrence.advance(image.ravel())
        if step % SETTINGS.lanczos_batch == 0:
            lowest, highest = np.transpose([recurrence.extremes() for recurrence in recurrences])
            violation = max(-float(lowest.min()), 0.0)
            # An eigenvalue that is δ below the rest shows after some √(spread / δ) steps.
            needed = math.sqrt(abs(highest.max()) / max(violation, tolerance))
            if step >= (0.6 if violation > tolerance else 1.2) * needed:
                break
    return violation


def _start(factor: Array, rng: np.random.Generator) -> Array:
    """The columns of a factor lie near the lowest eigenvectors, but may miss some."""
    columns = factor / (np.linalg.norm(in_double(factor), axis=0) + 1e-100)
    mixture = columns @ rng.standard_normal(factor.shape[1]) / math.sqrt(factor.shape[1] or 1)
    return mixture + random_like(mixture, rng) / math.sqrt(len(factor))


class _Lanczos:
    """The plain recurrence. Lost orthogonality repeats extreme eigenvalues, but keeps them."""

    def __init__(self, start: Array) -> None:
        self.vector = start / np.linalg.norm(start)
        self._previous = np.zeros_like(start)
        self._diagonal: list[float] = []
        self._beside = [0.0]

    def advance(self, image: Array) -> None:
        if not self.vector.any():  # an invariant subspace is complete
            return
        rest = image - self._beside[-1] * self._previous
        self._diagonal.append(float(np.vdot(self.vector, rest).real))
        rest -= self._diagonal[-1] * self.vector
        self._beside.append(length := float(np.linalg.norm(rest)))
        self._previous, self.vector = self.vector, rest / length if length > 1e-10 else 0 * rest

    def extremes(self) -> tuple[float, float]:
        matrix = np.array(self._diagonal), np.array(self._beside[1:-1])
        ends = ((end, end) for end in (0, len(self._diagonal) - 1))
        values = [eigvalsh_tridiagonal(*matrix, "i", end)[0] for end in ends]
        return float(values[0]), float(values[-1])
