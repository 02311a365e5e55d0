"""Chooses the penalty of an ascent, which sets how far the moments move in each update."""

from __future__ import annotations

import math

from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian

#: Penalties, in units of the size of the moment matrices.
_LEAST_PENALTY, _ARRIVAL_PENALTY, _MOST_PENALTY = 0.2, 20.0, 100.0
#: The penalty is steered until the value rises by this share of what the updates take from it.
_DRIFT = 0.2
#: The moments have far to go if twice the penalty leaves more than this share of the residual.
_STUBBORN_SHARE = 2 / 3


class Steering:
    """If the value keeps rising, the factors lag and want less penalty. Else the moments do.

    Near the end only the moments count, since the bound pays for all the way that they have left.
    """

    def __init__(self, size: float) -> None:
        self._size = size
        self._updates, self._value, self._drop = 0, 0.0, 0.0
        self._rises = self._drops = 0.0
        self._ending, self._stubborn_residual = False, 0.0

    def next_penalty(self, lagrangian: Lagrangian, ending: bool) -> float:
        """``ending`` rests on a noisy estimate of the time left, so once is enough."""
        before = lagrangian.penalty / self._size
        penalty = before * self._balancing_factor(lagrangian)
        self._ending |= ending
        if self._ending and self._withstands(lagrangian.residual):
            penalty = max(penalty, min(2 * before, _ARRIVAL_PENALTY))
        return self._size * min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)

    def _balancing_factor(self, lagrangian: Lagrangian) -> float:
        rise, drop = lagrangian.value - self._value + self._drop, self._drop
        self._value, self._drop = lagrangian.value, lagrangian.penalty * lagrangian.residual**2
        self._updates += 1
        if self._updates <= 2:
            return 1.0
        self._rises, self._drops = 0.6 * self._rises + rise, 0.6 * self._drops + drop
        balance = (1 + _DRIFT) * self._drops / max(self._rises, 1e-100)
        return min(max(balance, 0.5), 2.0) ** 0.3

    def _withstands(self, residual: float) -> bool:
        """Whether the residual has withstood every doubling of the penalty so far."""
        stubborn = residual > _STUBBORN_SHARE * self._stubborn_residual
        self._stubborn_residual = residual if stubborn else math.inf
        return stubborn
