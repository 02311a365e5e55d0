"""The program of a problem, and the way from its solution to a certificate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse

from pyscf_sos.certificate import Certificate, IdealTerm, Squares
from pyscf_sos.errors import RepresentationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials, format_word
from pyscf_sos.relaxation.assembly import block_entries, equality_entries, to_matrix
from pyscf_sos.relaxation.blocks import Block
from pyscf_sos.relaxation.cubic import CubicBlocks
from pyscf_sos.relaxation.densities import Densities
from pyscf_sos.relaxation.momentum.densities import NeutralDensities
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.wick import Monomials, by_shape
from pyscf_sos.sdp import presolve
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.program import Cone, Program, Reduction, Stack
from pyscf_sos.sdp.workers import Workers, start_workers
from pyscf_sos.typing import Array

_NOTHING = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
_ELEMENTS_PER_THREAD = 25_000


class Relaxation:
    """All of a problem's program but its objective. It serves any operator with the same charges.

    Args:
        keep_units: drop other generators than the constant one, on which the splitting centres.
    """

    def __init__(self, problem: Problem, threads: int, keep_units: bool = True) -> None:
        moments, constraints = problem.moments, problem.neutral_constraints()
        self._moments, self._constraints, general = moments, constraints, problem.is_general
        self._claim = problem.algebra, problem.sector, problem.nelec, moments.norb
        self._threads = threads
        self._blocks = sorted(problem.split_blocks(), key=lambda block: -len(block.members))
        cone = Cone([len(block.members) for block in self._blocks], moments.is_complex)
        self._equality_count = sum(constraint[0].multipliers.count for constraint in constraints)
        with _workers_for(cone, threads) as workers:
            entries = list(block_entries(self._blocks, cone, moments, workers))
        entries += [(r + cone.length, k, v) for r, k, v in equality_entries(constraints, moments)]
        whole, self._keys = to_matrix(entries, cone.length + self._equality_count, moments)
        constants, whole = whole[:, [0]].toarray().ravel(), whole[:, 1:]
        # Which moments are variables, and as rows the changes that no block or equality notices.
        self._variables = np.arange(whole.shape[1])
        self._idle = sparse.csr_array((0, whole.shape[1]))
        if general:
            self._variables, self._idle = presolve.determined_variables(whole)
            whole = whole[:, self._variables]

        equalities, rhs = whole[cone.length :], -constants[cone.length :]
        self._kept_equalities, points = presolve.independent_equalities(equalities, rhs)
        self.program = Program(
            cone,
            whole[: cone.length],
            constants[: cone.length],
            equalities[self._kept_equalities],
            rhs[self._kept_equalities],
            objective=np.zeros(len(self._variables)),
            constant=0.0,
            border=np.zeros(0, dtype=int),
            units=_units(self._blocks),
            in_waves=moments.point_group is not None,
        )
        if general or len(rhs):
            with _workers_for(cone, threads) as workers:
                first, second = (whole @ points).T + constants
                spared = self.program.units if keep_units else np.zeros(0)
                kept = presolve.essential_generators(cone, first, second, workers, spared)
            del whole, first, second
            blocks, reduction = _reduced(self._blocks, cone, kept)
            self.program = replace(self.program, reduction=reduction)
            if not problem.factored:
                self._blocks, self.program = blocks, self.program.reduced()
        self._factored = list(filter(None, map(problem.split, problem.factored)))
        if self._factored:
            factored = map(
                CubicBlocks(self._blocks, moments, problem.charges).factored, self._factored
            )
            self.program = replace(self.program, factored=tuple(factored))
        if not general:
            about = moments, self._locate, len(self._variables)
            dense = moments.point_group is None
            self.densities = (
                Densities(*about) if dense else NeutralDensities(*about, problem.charges)
            )
            # A variable stands for up to three monomials, which the verifier charges one by one.
            border = self.densities.one_body_variables()
            self.program = replace(self.program, border=border, residual_weight=3.0)
        elif problem.algebra != "custom":
            self.program = replace(self.program, border=self._one_body_variables())

    @property
    def all_blocks(self) -> list[Block]:
        """Every block that a certificate may name."""
        return self._blocks + [block for family in self._factored for block in family]

    def program_for(self, operator: Hamiltonian | Polynomials) -> Program:
        if isinstance(operator, Hamiltonian):
            objective = self.densities.objective(operator)
            return replace(self.program, objective=objective, constant=operator.ecore)
        weights = self._weights(operator)
        objective = weights[1:][self._variables]
        return replace(self.program, objective=objective, constant=float(weights[0]))

    def certificate(self, program: Program, dual: Dual) -> Certificate:
        """A dual point as a certificate that claims nothing yet."""
        with _workers_for(program.cone, self._threads) as workers:
            squares = (*self._squares(dual, workers), *self._cubic_squares(dual))
        energy = program.dual_value(dual.gram, dual.multipliers) - dual.constant
        return Certificate(*self._claim, energy, -np.inf, squares, self._ideal(dual))

    def _weights(self, operator: Polynomials) -> Array:
        """The coefficient of each key. Raises if the program leaves a term undetermined."""
        terms = replace(operator, count=len(operator.owner), owner=np.arange(len(operator.owner)))
        located = [self._locate(words) for words in by_shape(terms)]
        tags, position, coefficient = map(np.concatenate, zip(_NOTHING, *located))
        coefficient, weights = coefficient.real, np.zeros(len(self._keys))
        np.add.at(weights, position, coefficient)
        faulty = (position < 0) & (coefficient != 0)
        if not faulty.any():
            missed = np.abs(self._idle @ weights[1:]) > 1e-10 * np.abs(weights[1:]).max(initial=0)
            involved = np.append(False, abs(self._idle[np.flatnonzero(missed)]).sum(axis=0) > 0)
            faulty = involved[position] & (coefficient != 0)
        unreachable = np.isin(np.arange(terms.count), tags[faulty])
        if unreachable.any():
            worst = int(np.argmax(np.abs(operator.coefficient) * unreachable))
            raise RepresentationError(
                "the algebra cannot reach the term "
                f"{operator.coefficient[worst]:g} {format_word(operator.words()[worst])}"
            )
        return weights

    def _one_body_variables(self) -> Array:
        """Those that occur all over the blocks. Without them, the others hardly couple."""
        ladders = [(mode, creates) for creates in (1, 0) for mode in range(2 * self._moments.norb)]
        short = {word: 1.0 for length in (1, 2) for word in combinations(ladders, length)}
        positions = [self._locate(words)[1] for words in by_shape(Polynomials.from_terms([short]))]
        return np.flatnonzero(np.isin(self._variables + 1, np.concatenate(positions)))

    def _locate(self, words: Monomials) -> tuple[Array, Array, Array]:
        """The tag, position among the keys (-1 if absent) and coefficient of the words' moments."""
        tags, keys, coefficient = self._moments.expand(words)
        position = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return tags, np.where(self._keys[position] == keys, position, -1), coefficient

    def _squares(self, dual: Dual, workers: Workers) -> Iterator[Squares]:
        """Factor the Gram matrices. Rounding that falls below zero is left to the verifier."""

        def factorise(stack: Stack) -> list[Array]:
            values, vectors = np.linalg.eigh(stack.unpack(dual.gram))
            return [np.sqrt(w[w > 0])[:, None] * v.T[w > 0] for w, v in zip(values, vectors)]

        factors = [
            f for part in workers.map_blocks(factorise, self.program.cone.stacks) for f in part
        ]
        for block, factor in zip(self._blocks, factors):
            if len(factor):
                own, run = _named(block, factor[::-1]), block.multiplicity
                if np.iscomplexobj(factor) and len(own.components) > run:
                    yield Squares(f"adjoint {own.name}", own.factor.conj(), own.components[run:])
                    own = replace(own, components=own.components[:run])
                yield own

    def _cubic_squares(self, dual: Dual) -> Iterator[Squares]:
        for blocks, factored, factor in zip(self._factored, self.program.factored, dual.factors):
            for block, part in zip(blocks, factored.parts):
                if len(rows := factor[part].T[factor[part].any(axis=0)]):
                    own = _named(replace(block, copies=1), np.ascontiguousarray(rows))
                    yield replace(own, with_adjoints=True)

    def _ideal(self, dual: Dual) -> tuple[IdealTerm, ...]:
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


def _workers_for(cone: Cone, threads: int) -> AbstractContextManager[Workers]:
    return start_workers(threads, cone.length / _ELEMENTS_PER_THREAD)


def _named(block: Block, factor: Array) -> Squares:
    components = tuple(table.select(block.members) for table in block.components)
    return Squares(block.name, factor * (block.copies / block.multiplicity) ** 0.25, components)


def _units(blocks: Sequence[Block]) -> Array:
    """The generators that are constants, counted through all blocks."""
    constant = []
    for block in blocks:
        table = block.components[0]
        operators = np.bincount(table.owner, (table.ladders >= 0).any(axis=1), table.count)
        constant.append(operators[block.members] == 0)
    return np.flatnonzero(np.concatenate(constant))


def _reduced(
    blocks: list[Block], cone: Cone, essential: list[tuple[Array, Array]]
) -> tuple[list[Block], Reduction]:
    kept, nulls = zip(*essential)
    order = sorted((k for k, rows in enumerate(kept) if len(rows)), key=lambda k: -len(kept[k]))
    blocks = [replace(blocks[k], members=blocks[k].members[kept[k]]) for k in order]
    smaller = Cone([len(kept[k]) for k in order], cone.is_complex)
    places = np.concatenate([cone.places(k, kept[k]) for k in order])
    return blocks, Reduction(cone=smaller, rows=places, units=_units(blocks), nulls=nulls)
