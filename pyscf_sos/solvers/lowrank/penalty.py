"""Chooses the penalty of an ascent, which sets how far the moments move in each update."""

from __future__ import annotations

import math

from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian
from pyscf_sos.solvers.lowrank.settings import SETTINGS


class PenaltyControl:
    """If the value keeps rising, the factors lag and want less penalty. Else the moments do.

    Before the last ramp only the moments count: the bound loses in proportion to their error.
    """

    def __init__(self, size: float) -> None:
        self._size = size
        self._updates, self._value, self._drop = 0, 0.0, 0.0
        self._rises = self._drops = self._stubborn_residual = 0.0

    def next_penalty(self, lagrangian: Lagrangian, ending: bool) -> float:
        before = lagrangian.penalty / self._size
        penalty = before * self._balancing_factor(lagrangian)
        if ending and self._withstands(lagrangian.residual):
            penalty = max(penalty, min(2 * before, SETTINGS.final_penalty))
        return self._size * min(max(penalty, SETTINGS.least_penalty), SETTINGS.most_penalty)

    def _balancing_factor(self, lagrangian: Lagrangian) -> float:
        rise, drop = lagrangian.value - self._value + self._drop, self._drop
        self._value, self._drop = lagrangian.value, lagrangian.penalty * lagrangian.residual**2
        self._updates += 1
        if self._updates <= 2:
            return 1.0
        self._rises, self._drops = 0.6 * self._rises + rise, 0.6 * self._drops + drop
        balance = self._drops / max(self._rises, 1e-100)
        return min(max(balance, 0.5), 2.0) ** 0.3

    def _withstands(self, residual: float) -> bool:
        """Whether the residual has withstood every doubling of the penalty so far."""
        stubborn = residual > SETTINGS.stubborn_share * self._stubborn_residual
        self._stubborn_residual = residual if stubborn else math.inf
        return stubborn
