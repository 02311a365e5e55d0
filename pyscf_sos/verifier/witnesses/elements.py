"""What the evaluation of a state gives, and what it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import Limits
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, norm

#: All that underflow can cost, for numbers up to one: no evaluation takes 2¹⁰⁰ products.
ALL_UNDERFLOW = 2.0**100 * UNDERFLOW


@dataclass(frozen=True)
class Elements:
    """An operator's matrix between the vectors of a state, within a 2-norm of ``error``."""

    matrix: Array
    error: float

    def __add__(self, other: Elements) -> Elements:
        rounding = EPSILON * (norm(self.matrix) + norm(other.matrix))
        return Elements(self.matrix + other.matrix, self.error + other.error + rounding)

    def __mul__(self, factor: float) -> Elements:
        rounding = EPSILON * norm(self.matrix)
        return Elements(factor * self.matrix, abs(factor) * (self.error + rounding) + UNDERFLOW)

    def highest(self) -> float:
        """No eigenvalue of the exact matrix is higher. It has one or two rows."""
        first, last = float(self.matrix[0, 0]), float(self.matrix[-1, -1])
        coupling = 0.5 * float(self.matrix[0, -1] + self.matrix[-1, 0]) * (len(self.matrix) > 1)
        value = 0.5 * (first + last) + math.hypot(0.5 * (first - last), coupling)
        return value + 4 * EPSILON * norm(self.matrix) + self.error + UNDERFLOW

    def lowest(self) -> float:
        return -Elements(-self.matrix, self.error).highest()


class Spending:
    """Counts the work of a check. Each stage announces its steps and bytes before it runs."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self.steps = self.held = 0.0

    def spend(self, steps: float, scratch: float = 0.0) -> None:
        self.steps += steps
        self._limits.check(self.steps, self.held + scratch)

    @property
    def spare_bytes(self) -> float:
        return 1e6 * self._limits.megabytes - self._limits.held - self.held


def total(values: Array | list[float]) -> float:
    """The sum, rounded once. Overflow gives NaN."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan
