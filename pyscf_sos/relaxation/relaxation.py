"""The program of an algebra and a sector, and the way from its solution to a certificate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.relaxation.assembly import block_entries, equality_entries, to_matrix
from pyscf_sos.relaxation.blocks import Block, Constraint
from pyscf_sos.relaxation.moments import Moments
from pyscf_sos.relaxation.wick import Monomials
from pyscf_sos.sdp import presolve
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.program import Cone, Program, Stack, packed_position, triangle
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.typing import Array


class Relaxation:
    """Everything about a program that does not depend on the values of the integrals.

    Args:
        general: the blocks are the user's, so they may be dependent or leave moments undetermined.
        whole_blocks: keep the generators that the equalities make redundant.
        keep_units: drop other generators than the constant one, on which the splitting centres.

    Attributes:
        program: with a zero objective.
        keys: the constant's key, then that of each moment that occurs.
        variables: which of those moments are the program's variables.
        idle: as rows, the changes of the moments that no block or equality notices.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        constraints: Sequence[Constraint],
        moments: Moments,
        threads: int,
        general: bool = False,
        whole_blocks: bool = False,
        keep_units: bool = False,
    ) -> None:
        self.moments, self._constraints = moments, constraints
        self.blocks = sorted(blocks, key=lambda block: -len(block.members))
        cone = Cone([len(block.members) for block in self.blocks])
        self._equality_count = sum(constraint[0].multipliers.count for constraint in constraints)
        entries = list(block_entries(self.blocks, cone, moments))
        entries += [(r + cone.length, k, v) for r, k, v in equality_entries(constraints, moments)]
        whole, self.keys = to_matrix(entries, cone.length + self._equality_count, moments)
        constants, whole = whole[:, [0]].toarray().ravel(), whole[:, 1:]
        self.variables, self.idle = np.arange(whole.shape[1]), sparse.csr_array((0, whole.shape[1]))
        if general:
            self.variables, self.idle = presolve.determined_variables(whole)
            whole = whole[:, self.variables]

        equalities, rhs = whole[cone.length :], -constants[cone.length :]
        self._kept_equalities, points = presolve.independent_equalities(equalities, rhs)
        rows = np.arange(cone.length)
        if (general or len(rhs)) and not whole_blocks:
            with start_workers(threads, threads if cone.length > 50_000 else 1) as workers:
                first, second = (whole @ points).T + constants
                spared = self._units() if keep_units else np.zeros(0)
                kept = presolve.essential_generators(cone, first, second, workers, spared)
            cone, rows = self._keep(cone, kept)
        self.program = Program(
            cone,
            whole[rows],
            constants[rows],
            equalities[self._kept_equalities],
            rhs[self._kept_equalities],
            objective=np.zeros(len(self.variables)),
            constant=0.0,
            border=np.zeros(0, dtype=int),
            units=self._units(),
        )

    def _units(self) -> Array:
        """The generators that are constants, counted through all blocks."""
        constant = []
        for block in self.blocks:
            table = block.components[0]
            operators = np.bincount(table.owner, (table.ladders >= 0).any(axis=1), table.count)
            constant.append(operators[block.members] == 0)
        return np.flatnonzero(np.concatenate(constant))

    @property
    def all_blocks(self) -> list[Block]:
        """Every block that :meth:`squares` may name."""
        return self.blocks

    def _keep(self, cone: Cone, kept: list[Array]) -> tuple[Cone, Array]:
        """Shrink the blocks, and return the new cone with its rows in the old one."""
        order = sorted((k for k, rows in enumerate(kept) if len(rows)), key=lambda k: -len(kept[k]))
        rows = []
        for k in order:
            i, j = triangle(len(kept[k]))
            rows.append(cone.starts[k] + packed_position(kept[k][i], kept[k][j], cone.sizes[k]))
        self.blocks = [
            replace(self.blocks[k], members=self.blocks[k].members[kept[k]]) for k in order
        ]
        return Cone([len(kept[k]) for k in order]), np.concatenate(rows)

    def locate(self, words: Monomials) -> tuple[Array, Array, Array]:
        """The tag, position in ``keys`` (-1 if absent) and coefficient of the words' moments."""
        tags, keys, coefficient = self.moments.expand(words)
        position = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return tags, np.where(self.keys[position] == keys, position, -1), coefficient

    def squares(self, dual: Dual, workers: Workers) -> tuple[Squares, ...]:
        """Factor the Gram matrices. Rounding that falls below zero is left to the verifier."""

        def factorise(stack: Stack) -> list[Array]:
            values, vectors = np.linalg.eigh(stack.unpack(dual.gram))
            return [np.sqrt(w[w > 0])[:, None] * v.T[w > 0] for w, v in zip(values, vectors)]

        factors = [f for part in workers.map(factorise, self.program.cone.stacks) for f in part]
        return tuple(
            Squares(
                block.name,
                factor[::-1] * block.multiplicity**-0.25,
                tuple(component.select(block.members) for component in block.components),
            )
            for block, factor in zip(self.blocks, factors)
            if len(factor)
        )

    def ideal(self, dual: Dual) -> tuple[IdealTerm, ...]:
        weights = np.zeros(self._equality_count)
        weights[self._kept_equalities] = 0.5 * dual.multipliers
        terms = []
        for constraint in self._constraints:
            mine, weights = np.split(weights, [constraint[0].multipliers.count])
            terms += [
                IdealTerm(part.name or part.operator, part.multipliers.combine(mine))
                for part in constraint
                if mine.any()
            ]
        return tuple(terms)
