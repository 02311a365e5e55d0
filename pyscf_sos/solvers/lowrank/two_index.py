"""The splitting's two jobs in a low-rank run: the start, and turning factors into a bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.points import Dual, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.lowrank.gram_map import Factors, GramMap
from pyscf_sos.solvers.run import Run
from pyscf_sos.solvers.splitting import penalty_cycle
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.solvers.splitting.step import Splitting
from pyscf_sos.solvers.state import SolverState
from pyscf_sos.typing import Array

#: The penalties that close a residual, as multiples of its size relative to the moments.
CLOSING_PENALTIES = (40.0, 4.0, 0.4, 0.04)


class TwoIndexRun(Run):
    """A solve without the factored blocks, within part of the budget of ``outer``.

    Its bounds hold for the whole problem. How far its moments break that is not known.
    """

    def __init__(self, outer: Run, cycles: float, seconds: float) -> None:
        budget = replace(
            outer.budget,
            first_iteration=outer.budget.iteration,
            max_cycle=None if cycles == math.inf else max(int(cycles), 1),
            max_time=None if seconds == math.inf else outer.budget.seconds + seconds,
        )
        super().__init__(budget, replace(outer.goal, side="both"))  # the factors need both
        self._outer = outer

    def solve(self, program: Program, start: SplittingState | None) -> None:
        self.state = start
        del start
        penalty_cycle.solve(program, self)
        self._outer.budget.iteration = self.budget.iteration

    def report(self, dual: Dual | None, primal: Primal | None) -> None:
        super().report(dual, primal)
        self._outer.budget.iteration = self.budget.iteration
        best = self.best.primal
        self._outer.report(dual, best and replace(best, violation=math.inf, trusted=False))


class OpeningRun(TwoIndexRun):
    """The first stage. Until there are factors, its state is that of the whole run."""

    def nearest_moments(self) -> Primal:
        """The least violated ones may date from before the descent, and would lag for long."""
        best, latest = self.best, self.best.latest
        assert best.primal is not None and latest is not None
        return latest if best.error(latest) < 0.5 * best.error(best.primal) else best.primal

    @property
    def checkpoint_due(self) -> bool:
        return self._outer.checkpoint_due

    def save(self, state: SolverState, final: bool = False) -> None:
        super().save(state, final)
        self._outer.budget.iteration = self.budget.iteration
        self._outer.save(state, final)


@dataclass(frozen=True, kw_only=True)
class Draft:
    """Factors that miss the identity by ``residual``, with moments and scales that suit them."""

    factors: Factors
    y: Array
    scales: Array
    residual: float


def remaining_program(gram_map: GramMap, cubic: Sequence[Array]) -> tuple[Program, float]:
    """What these factors leave to the formed blocks, and the constant that they take."""
    program, empty = gram_map.program, gram_map.empty_factors()
    image = gram_map.image(empty[: gram_map.count] + (list(cubic) or empty[gram_map.count :]))
    objective, constant = program.objective - image.coefficients, program.constant - image.constant
    return replace(program, objective=objective, constant=constant), image.constant


def certified(
    gram_map: GramMap, draft: Draft, steps: int, budget: Budget, workers: Workers
) -> Dual:
    """A true bound: the factored blocks stay as they are, and the others make the identity exact.

    ``gram_map`` has double precision. The splitting takes ``steps`` at each penalty.
    """
    program, count, factors = gram_map.program, gram_map.count, draft.factors
    rest, constant = remaining_program(gram_map, factors[count:])
    del gram_map
    splitting = Splitting(rest, workers)
    moments = program.blocks_at(draft.y)
    gram = program.cone.pack_blocks(factor @ factor.T for factor in factors[:count])
    splitting.change_basis(basis := Basis(rest, draft.scales))
    moments, gram = basis.moments_in(moments), basis.gram_in(gram)
    rounding = 1e-10 * np.linalg.norm(program.objective)
    size = max(draft.residual, rounding) / np.linalg.norm(moments)
    best = splitting.dual(gram)
    for multiple in CLOSING_PENALTIES:
        if budget.limit or not steps:
            break
        splitting.restart(moments, gram, multiple * size)
        for _ in range(steps):
            splitting.step()
            budget.iteration += 1
            if budget.limit:
                break
        splitting.make_room()
        moments, gram = splitting.moments.copy(), splitting.gram()
        best = max(best, splitting.dual(gram), key=lambda dual: dual.bound)
    return replace(best, factors=tuple(factors[count:]), constant=constant)
