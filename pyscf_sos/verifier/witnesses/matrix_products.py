"""Matrix elements between the vectors of a matrix product state, from left to right.

Each step maps an operator ``X`` on a bond to ``A† (X ⊗ o) A``. That raises its 2-norm by at most
``|A|²``, which is 1 for an isometry. So the roundings of the steps only add up, where bounds in
absolute values would grow exponentially.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from pyscf_sos.proofs.witness import FILLINGS, Counts, MatrixProduct, filled
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, STEPS_PER_CALL, Effort
from pyscf_sos.verifier.rounding import EPSILON
from pyscf_sos.verifier.rounding import growth as rounding_growth
from pyscf_sos.verifier.witnesses import automaton
from pyscf_sos.verifier.witnesses.automaton import Transitions, Words
from pyscf_sos.verifier.witnesses.elements import ALL_UNDERFLOW, Elements, Spending
from pyscf_sos.verifier.witnesses.integrals import Integrals

#: By the electrons that they add, and then by those of the ket: a stack of blocks of operators.
_Operators = dict[Counts, dict[Counts, Array]]
_Blocks = dict[tuple[Counts, int], Array]
#: Sums of more operators than this are taken as dense products.
_FEW_TERMS = 4
_ELEMENTS_AT_A_TIME = 1 << 17
#: The additions that a step has beside its three products: of local operators, and of fillings.
_OTHER_SUMMANDS = 64


def overlap(state: MatrixProduct, spending: Spending) -> Elements:
    return _elements(state, automaton.identity(state.size), spending)


def energy(state: MatrixProduct, integrals: Integrals, spending: Spending) -> Elements:
    return _elements(state, automaton.hamiltonian(integrals, spending), spending)


def raised_weight(state: MatrixProduct, spending: Spending) -> float:
    """A bound on the matrix of ``S₋S₊``, or with more β electrons on that of ``S₊S₋``."""
    exchange = _elements(state, automaton.spin_exchange(state.size), spending)
    return (overlap(state, spending) * min(state.nelec) + exchange * -1.0).highest()


def irreps(state: MatrixProduct, labels: Array, spending: Spending) -> set[int]:
    """Those of the determinants to which nonzero elements lead."""
    reached = {(0, 0): np.eye(1, 8)}
    for site in range(state.size):
        size = len(state.values[site])
        spending.spend(size / 10 + 20 * STEPS_PER_CALL * len(reached), 80.0 * size)
        following: dict[Counts, Array] = {}
        for (counts, filling), block in state.blocks(site).items():
            if counts in reached:
                own = np.bitwise_xor.reduce(labels[:, site] * FILLINGS[filling])
                moved, after = reached[counts][:, np.arange(8) ^ own], filled(counts, filling)
                following[after] = np.sign(following.get(after, 0.0) + (block != 0).T @ moved)
        reached = following
    return {irrep for last in reached.values() for irrep in np.nonzero(last)[1].tolist()}


def likely_effort(state: MatrixProduct, terms: int) -> Effort:
    """A rough forecast for a Hamiltonian of so many terms, by which a method stops in time."""
    m, steps, largest = state.size, 0.0, 0.0
    terms = terms if state.orbitals is None or np.count_nonzero(state.orbitals) == m else m**4
    for done, bond in enumerate(state.bonds, 1):
        labels = min(6 * min(done, m - done) ** 2, 3 * terms**0.5) + 4 * m
        sizes = bond[:, 2].astype(float)
        steps += 3 * terms + 600 * STEPS_PER_CALL * len(bond)
        steps += labels * (0.5 * (sizes**2).sum() + 12 * (sizes**3).sum() / FLOPS_PER_STEP) / 2
        largest = max(largest, 8 * labels * (sizes**2).sum())
    return Effort(steps=steps, scratch=1.5 * largest + 300.0 * terms)


def _elements(state: MatrixProduct, words: Words, spending: Spending) -> Elements:
    matrix = np.zeros((state.vectors,) * 2)
    if not len(words.coefficients):
        return Elements(matrix, ALL_UNDERFLOW + 4 * EPSILON * words.size)
    held = spending.held + words.codes.nbytes + words.coefficients.nbytes
    epsilon = EPSILON * rounding_growth(*state.values)
    first = np.ones((1, 1, 1), np.result_type(*{own.dtype for own in state.values}))
    operators: _Operators = {(0, 0): {(0, 0): first}}
    # An operator of weight 1 has at most the norm ``size``, and is computed within ``error``.
    labels, size, error = _Labels(np.zeros((1, 2), dtype=int)), 1.0, 4 * EPSILON
    outside, spending.held = spending.held, held
    for site, step in enumerate(automaton.transitions(words, state.size, spending)):
        blocks, widest = state.blocks(site), max(state.dimensions(site).values())
        growth, absolute = _squared_norms(blocks, spending)
        summands = len(labels.places) + 2 * widest + _OTHER_SUMMANDS
        rounding = epsilon * summands * absolute * widest**0.5
        size, error = size * growth, error * (growth + rounding) + size * rounding
        following = _Labels(step.charges)
        dimensions = state.dimensions(site + 1)
        operators = _advanced(operators, blocks, dimensions, step, labels, following, spending)
        spending.held = held + sum(s.nbytes for own in operators.values() for s in own.values())
        labels = following
    spending.held = outside
    matrix = operators[0, 0].get(state.nelec, matrix[None])[0].real
    return Elements(matrix, error * words.size + ALL_UNDERFLOW * (size + error) * (1 + words.size))


def _squared_norms(blocks: _Blocks, spending: Spending) -> tuple[float, float]:
    """Bounds of at least 1 on ``|A|²`` and on the same for the magnitudes of the elements."""
    stacks = defaultdict(list)
    for (counts, filling), block in blocks.items():
        stacks[filled(counts, filling)].append(block)
    norms = [(1.0, 1.0)]
    for stack in stacks.values():
        rows, columns = sum(map(len, stack)), stack[0].shape[1]
        steps = 10 * STEPS_PER_CALL + columns * (rows + columns) * (0.1 + columns / FLOPS_PER_STEP)
        spending.spend(steps, 16.0 * columns * (rows + columns))
        matrix = np.vstack(stack)
        epsilon = EPSILON * rounding_growth(matrix)
        gram, matrix = np.abs(matrix.conj().T @ matrix), np.abs(matrix)
        absolute = (matrix.sum(axis=1) @ matrix).max()
        growth = gram.sum(axis=1).max() + epsilon * (rows + columns) * absolute
        norms.append((growth, np.minimum(absolute, gram.trace())))
    growth, absolute = np.max(norms, axis=0).tolist()  # which passes NaN on
    return growth, absolute


class _Labels:
    """Those of a bond, in groups that add the same electrons."""

    def __init__(self, charges: Array) -> None:
        found, groups, counts = np.unique(charges, axis=0, return_inverse=True, return_counts=True)
        self.charges: list[Counts] = list(map(tuple, found.tolist()))
        self.groups, self.counts = groups.ravel(), counts
        self.places = np.empty(len(charges), dtype=int)
        for group, count in enumerate(counts):
            self.places[self.groups == group] = np.arange(count)


def _advanced(
    operators: _Operators,
    blocks: _Blocks,
    dimensions: dict[Counts, int],
    step: Transitions,
    before: _Labels,
    after: _Labels,
    spending: Spending,
) -> _Operators:
    shapes = {
        (charge, ket): (int(count), dimensions[bra], columns)
        for charge, count in zip(after.charges, after.counts)
        for ket, columns in dimensions.items()
        if (bra := (ket[0] + charge[0], ket[1] + charge[1])) in dimensions
    }
    widest = max(max(block.shape) for block in blocks.values()) if blocks else 0
    stacks = (stack for own in operators.values() for stack in own.values())
    kind = np.result_type(step.weights, *{stack.dtype for stack in stacks})
    spending.held += kind.itemsize * sum(
        count * rows * columns for count, rows, columns in shapes.values()
    )
    scratch = 32.0 * max(_ELEMENTS_AT_A_TIME, widest**2) + 100.0 * len(step.weights)
    scratch += 16.0 * float(before.counts.max()) * float(after.counts.max())
    spending.spend(len(shapes) * STEPS_PER_CALL + 10.0 * len(step.weights), scratch)
    result: _Operators = {charge: {} for charge in after.charges}
    for (charge, ket), shape in shapes.items():
        result[charge][ket] = np.zeros(shape, kind)
    for bra_filling, filling, old, new, rows, weights in _mixings(step, before, after):
        for ket, stack in operators[old].items():
            left = blocks.get(((ket[0] + old[0], ket[1] + old[1]), bra_filling))
            if left is None or (right := blocks.get((ket, filling))) is None:
                continue
            sums = weights.size if isinstance(weights, np.ndarray) else 10 * weights.nnz
            flops = sums * stack[0].size + len(rows) * right.shape[1] * (stack[0].size + left.size)
            spending.spend(
                5 * STEPS_PER_CALL + 2 * flops / FLOPS_PER_STEP + len(rows) * left.size / 50
            )
            target = result[new][filled(ket, filling)]
            chunk = max(1, _ELEMENTS_AT_A_TIME // max(*left.shape, *right.shape) ** 2)
            for start in range(0, len(rows), chunk):
                part = weights if chunk >= len(rows) else weights[start : start + chunk]
                mixed = (part @ stack.reshape(len(stack), -1)).reshape(-1, len(right))
                moved = left.conj().T @ (mixed @ right).reshape(-1, len(left), right.shape[1])
                target[rows[start : start + chunk]] += moved
    return result


def _mixings(
    step: Transitions, before: _Labels, after: _Labels
) -> Iterator[tuple[int, int, Counts, Counts, Array, Array | sparse.csr_array]]:
    """For two fillings and two groups, the new labels that are reached, and their weights."""
    for bra, ket in product(range(len(FILLINGS)), repeat=2):
        signs = automaton.local_operators()[:, bra, ket][step.local]
        used = np.flatnonzero(signs)
        groups = before.groups[step.before[used]]
        for old in np.unique(groups):
            own = used[groups == old]
            new = after.groups[step.after[own[0]]]
            places = after.places[step.after[own]], before.places[step.before[own]]
            shape = after.counts[new], before.counts[old]
            weights = sparse.csr_array((signs[own] * step.weights[own], places), shape)
            terms, about = (
                np.diff(weights.indptr),
                (bra, ket, before.charges[old], after.charges[new]),
            )
            if len(rows := np.flatnonzero(terms > _FEW_TERMS)):
                yield *about, rows, weights[rows].toarray()
            if len(rows := np.flatnonzero((terms > 0) & (terms <= _FEW_TERMS))):
                yield *about, rows, weights[rows]
