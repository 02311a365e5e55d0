"""Turns factors into a bound: the cubic ones stay, and the splitting makes the identity exact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.control.budget import Step
from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.program import Program, adjoints
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.best import BestPoints
from pyscf_sos.solvers.lowrank.factors import Shapes, joined
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.rank import in_double
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.solvers.splitting.step import Splitting, splitting_step
from pyscf_sos.typing import Array


def remaining_program(panels: Panels, cubic: Sequence[Array], workers: Workers) -> Program:
    """What these factors leave to the formed blocks."""
    if not cubic:
        return panels.program
    program, gram_map = panels.program, GramMap(panels, workers, float)
    gram_map.load(joined(cubic), Shapes.of(program, [factor.shape[1] for factor in cubic]))
    image = gram_map.image()
    objective, constant = program.objective - image.coefficients, program.constant - image.constant
    return replace(program, objective=objective, constant=constant)


def closing_work(program: Program, steps: int) -> dict[Step, float]:
    """So many steps at each penalty, which share the cost of the set-up."""
    kind, cost = splitting_step(program)
    count = max(steps * len(SETTINGS.closing_penalties), 1)
    return {Step(kind, cost * (1 + SETTINGS.closing_overhead / count)): count}


class Closing:
    """``source`` has factors for the objective divided by ``unit``, and ``y`` are the moments."""

    def __init__(
        self, source: Lagrangian, y: Array, unit: float, workers: Workers, best: BestPoints
    ) -> None:
        program, count = source.gram_map.program, source.gram_map.count
        factors = [math.sqrt(unit) * in_double(factor) for factor in source.factors]
        self._cubic, self._best = tuple(factors[count:]), best
        rest = remaining_program(source.gram_map.panels, self._cubic, workers)
        self._constant = program.constant - rest.constant
        basis = Basis(rest, source.basis.scales, source.basis.centres)
        self._splitting = Splitting(rest, workers, basis)
        self._moments = basis.moments_in(program.blocks_at(y))
        self._gram = basis.gram_in(
            program.cone.pack_blocks(f @ adjoints(f) for f in factors[:count])
        )
        residual = max(unit * source.residual, 1e-10 * float(np.linalg.norm(program.objective)))
        self._size = residual / float(np.linalg.norm(self._moments))
        self._under_way = False
        if best.dual is None:
            self._offer()

    def steps(self, count: int) -> Iterator[Step]:
        splitting, (step,) = self._splitting, closing_work(self._splitting.program, count)
        for multiple in SETTINGS.closing_penalties:
            if self._under_way:
                self._moments, self._gram = splitting.moments.copy(), splitting.gram()
            splitting.restart(self._moments, self._gram, multiple * self._size)
            for _ in range(count):
                yield step
                splitting.step()
                self._under_way = True
        self.conclude()

    def conclude(self) -> None:
        if self._under_way:
            self._splitting.make_room()
            self._gram, self._under_way = self._splitting.gram(), False
            self._offer()

    def _offer(self) -> None:
        dual = self._splitting.dual(self._gram)
        self._best.offer(replace(dual, factors=self._cubic, constant=self._constant), None)
