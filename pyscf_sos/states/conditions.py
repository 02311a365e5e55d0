"""An inequality as a block of a program, and its multiplier as a term of a certificate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_sos.certificate import Inequality
from pyscf_sos.relaxation.densities import Densities
from pyscf_sos.relaxation.occupations import Occupations
from pyscf_sos.relaxation.wick import Monomials
from pyscf_sos.sdp.program import SQRT2, Cone, Program, triangle
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """``<g> ≥ 0``, or ``<a†_p a_q g> ⪰ 0`` over some modes, with ``g`` as in an ``Inequality``.

    Attributes:
        support: whether each mode is among those. If both spins are, their matrices are added.
        holes: the matrix is ``<a_q a†_p g>``.
    """

    groups: Array
    polynomial: Array
    support: Array
    holes: bool = False

    @cached_property
    def key(self) -> tuple[bytes, bytes, bool]:
        return self._products.tobytes(), self.support.tobytes(), bool(self.holes)

    @cached_property
    def side(self) -> int:
        return len(self._modes[0]) if self._modes else 1

    @cached_property
    def _modes(self) -> list[Array]:
        modes = np.flatnonzero(self.support)
        return [own for spin in (0, 1) if len(own := modes[modes % 2 == spin])]

    @property
    def _products(self) -> Array:
        """The coefficients of ``n_k n_l`` in ``g``, where the last ``n`` is 1."""
        places = np.append(self.groups, -1)
        return (self.polynomial + self.polynomial.T)[places][:, places] / 2

    @property
    def _linear(self) -> Array:
        linear = self.polynomial[-1] + self.polynomial[:, -1]
        return np.append(linear[self.groups], self.polynomial[-1, -1])

    def slack(self, occupations: Occupations) -> float:
        """The lowest eigenvalue, which is negative if the condition is violated."""
        if not self._modes:
            return float(np.vdot(self._products, occupations.products))
        linear, moments = self._linear, occupations.conditional
        matrix = sum(moments[:, own[:, None], own].T @ linear for own in self._modes)
        if self.holes:
            mean = len(self._modes) * linear @ occupations.products[-1]
            matrix = mean * np.eye(self.side) - matrix
        return float(np.linalg.eigvalsh(matrix)[0])

    def terms(self) -> Iterator[tuple[Array, ...]]:
        """Packed elements, and their terms ``value a†_p a_q n_k``. The last index stands for 1."""
        if not self._modes:
            k, p = np.nonzero(products := self._products)
            yield 0 * k, products[k, p], p, p, k
            return
        linear, (i, j) = self._linear, triangle(self.side)
        element, k = (grid.ravel() for grid in np.meshgrid(range(len(i)), np.flatnonzero(linear)))
        i, j, none = i[element], j[element], np.full_like(k, len(self.groups))
        value = np.where(i == j, 1.0, SQRT2) * linear[k]
        for own in self._modes:
            yield element, -value if self.holes else value, own[i], own[j], k
            if self.holes:
                yield element, value * (i == j), none, none, k

    def inequality(self, gram: Array) -> Inequality | None:
        """The term for this multiplier. Rounding that falls below zero is left to the verifier."""
        values, vectors = np.linalg.eigh(gram)
        if not values[-1] > 0:
            return None
        used, groups = np.unique(self.groups, return_inverse=True)
        polynomial = self.polynomial[np.ix_(*[np.append(used, -1)] * 2)]
        if not self._modes:
            return Inequality(groups=groups, polynomial=values[0] * polynomial)
        rows = np.sqrt(values[values > 0])[:, None] * vectors.T[values > 0]
        factor = np.vstack([rows @ np.eye(len(groups))[own] for own in self._modes])
        return Inequality(groups=groups, polynomial=polynomial, factor=factor, holes=self.holes)


def cone_of(conditions: Sequence[Condition]) -> Cone:
    return Cone([condition.side for condition in conditions])


def with_conditions(
    program: Program, densities: Densities, conditions: Sequence[Condition]
) -> Program:
    """The program with a block for each condition, after all others."""
    if not conditions:
        return program
    tail, cone, reduction = cone_of(conditions), program.cone, program.reduction
    rows, constants = _rows(conditions, tail, densities)
    if reduction is not None:
        reduction = replace(
            reduction,
            cone=Cone([*reduction.cone.sizes, *tail.sizes]),
            rows=np.append(reduction.rows, cone.length + np.arange(tail.length)),
        )
    return replace(
        program,
        cone=Cone([*cone.sizes, *tail.sizes]),
        matrix=sparse.vstack([program.matrix, rows], format="csr"),
        offset=np.append(program.offset, constants),
        border=np.union1d(program.border, rows[tail.diagonal].indices),
        reduction=reduction,
    )


def inequalities(conditions: Sequence[Condition], gram: Array) -> tuple[Inequality, ...]:
    """From the Gram matrix of a program that ends in these conditions."""
    tail = cone_of(conditions)
    blocks = tail.blocks(gram[len(gram) - tail.length :])
    return tuple(filter(None, map(Condition.inequality, conditions, blocks)))


def _rows(
    conditions: Sequence[Condition], cone: Cone, densities: Densities
) -> tuple[sparse.csr_array, Array]:
    parts = [
        (start + element, *rest)
        for start, condition in zip(cone.starts, conditions)
        for element, *rest in condition.terms()
    ]
    row, value, p, q, k = map(np.concatenate, zip(*parts))
    none = len(conditions[0].groups)
    # A lone number operator takes the place of the excitation.
    p, q, k = np.where(p == none, [k, k, np.full_like(k, none)], [p, q, k]).astype(np.int32)
    constant, single = p == none, (p != none) & ((k == none) | (k == q))
    double = ~(constant | single) & (k != p)
    one_body = Monomials(p[None], q[None], value, row).take(np.flatnonzero(single))
    two_body = Monomials(np.array([p, k]), np.array([q, k]), value, row)
    matrix = densities.expectations(one_body, cone.length)
    matrix += densities.expectations(two_body.take(np.flatnonzero(double)), cone.length)
    matrix.eliminate_zeros()
    return matrix, np.bincount(row, value * constant, cone.length)
