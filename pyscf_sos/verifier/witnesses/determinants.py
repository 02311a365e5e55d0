"""Matrix elements between vectors over determinants.

``<a†_p a†_r a_s a_q>`` is the overlap of two vectors from which two electrons were removed. So each
term is ``Σ t V tᵀ`` over the rows ``t`` of what remains. With ``d`` the lengths of the columns, its
rounding is a multiple of ``d |V| d``, in which an integral that the state avoids has no weight.
A complex state has one vector, so only the real parts of the elements are kept.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import sparse

from pyscf_sos.proofs.witness import Determinants
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, STEPS_PER_CALL
from pyscf_sos.verifier.rounding import EPSILON, growth, largest, norm
from pyscf_sos.verifier.witnesses.elements import ALL_UNDERFLOW, Elements, Spending, total
from pyscf_sos.verifier.witnesses.integrals import Integrals
from pyscf_sos.verifier.witnesses.strings import (
    Paths,
    Table,
    batches,
    ladder,
    path_counts,
    paths,
    row_starts,
)

#: Dense rows are quicker than sparse ones as long as they have at most so many zeros to an entry.
_DENSE = 64
#: A batch that stays in the cache, and the least that is worth the calls.
_BATCH_BYTES, _LEAST_BATCH_BYTES = 8e6, 2e5
_BYTES_PER_PATH, _BYTES_PER_GRAM_ENTRY = 100.0, 48.0


def listed(state: Determinants, spending: Spending) -> Table:
    """The determinants that have a coefficient, with the α strings as rows."""
    spending.spend(state.coefficients.size, 40.0 * state.coefficients.shape[1])
    used = np.flatnonzero(state.coefficients.any(axis=0)).astype(np.int32)
    rows, columns = np.divmod(used, len(state.beta)) if state.pairs is None else state.pairs[used].T
    starts = row_starts(rows, len(state.alpha))
    return Table(
        starts=starts, columns=columns.astype(np.int32), width=len(state.beta), labels=used
    )


def irreps(state: Determinants, labels: Array, spending: Spending) -> set[int]:
    """Those of its determinants, for ``labels`` of the α and the β orbitals."""
    table = listed(state, spending)
    alpha, beta = (
        np.bitwise_xor.reduce(strings * own.astype(np.int8), axis=1)
        for strings, own in zip((state.alpha, state.beta), labels)
    )
    return set(np.unique(alpha[table.rows] ^ beta[table.columns]).tolist())


def overlap(state: Determinants, spending: Spending) -> Elements:
    vectors = state.coefficients
    spending.spend(2.0 * vectors.size, vectors.nbytes)
    matrix = np.array([[total((bra.conj() * ket).real) for ket in vectors] for bra in vectors])
    return Elements(matrix, 2 * EPSILON * growth(vectors) * float(matrix.trace()) + ALL_UNDERFLOW)


def raised_weight(state: Determinants, spending: Spending) -> float:
    """A bound on ``Σ |S₊ψ|²`` over the vectors, or with more β electrons on ``Σ |S₋ψ|²``."""
    if not min(state.nelec) or max(state.nelec) == state.size:
        return 0.0
    table, many, few, held = listed(state, spending), state.alpha, state.beta, spending.held
    spending.held += 3 * table.nbytes
    rows, columns = table.rows, table.columns
    if state.nelec[0] < state.nelec[1]:
        rows, columns, many, few = columns, rows, few, many
    up = ladder(many, True, spending)[0]
    spending.held += up.nbytes
    down = ladder(few, False, spending)[0]
    spending.held += down.nbytes

    def single(table: Table, orbital: int) -> sparse.csr_array:
        assert table.signs is not None
        own, shape = table.labels == orbital, (len(table.starts) - 1, table.width)
        return sparse.csr_array((table.signs[own], (table.rows[own], table.columns[own])), shape)

    length, calls = 0.0, 30 * STEPS_PER_CALL + (up.nbytes + down.nbytes) / 100
    for vector in state.coefficients:
        matrix = sparse.csr_array((vector[table.labels], (rows, columns)), (len(many), len(few)))
        raised = sparse.csr_array((up.width, down.width))
        for orbital in range(state.size):
            entries = matrix.nnz + raised.nnz
            spending.spend(calls + entries / 4, 32.0 * entries + up.nbytes + down.nbytes)
            raised += single(up, orbital).T @ matrix @ single(down, orbital)
        length += norm(raised.data) + EPSILON * state.size**2 * norm(vector)
    spending.held = held
    return 1.01 * length * length + ALL_UNDERFLOW


def energy(state: Determinants, integrals: Integrals, spending: Spending) -> Elements:
    """A filled core is left out, and a spin that is over half full is treated as its holes."""
    m, held = state.size, spending.held
    always = state.alpha.all(axis=0) & state.beta.all(axis=0)
    core = min(int(np.append(always, False).argmin()), m - 1)
    holes = [2 * (count - core) > m - core for count in state.nelec]
    strings = [s[:, core:] ^ full for s, full in zip((state.alpha, state.beta), holes)]
    table, vectors = listed(state, spending), state.coefficients
    spending.held += 3 * table.nbytes + vectors.nbytes + sum(s.nbytes for s in strings)
    if any(holes):
        # Emptying orbital p of a full shell gives the sign (−1)^p.
        odd = [np.logical_xor.reduce(s[:, 1::2], axis=1) & full for s, full in zip(strings, holes)]
        vectors = vectors.copy()
        vectors[:, table.labels[odd[0][table.rows] ^ odd[1][table.columns]]] *= -1
    fields, sizes = _mean_fields(integrals, [m if full else core for full in holes], spending)
    filled = np.arange(m) < np.where(holes, m, core)[:, None]
    constant = 0.5 * total(np.einsum("spp->sp", integrals.h1s + fields)[filled].real)
    found = overlap(state, spending) * constant
    rounding = EPSILON * (m + 8) * float(np.einsum("spp->sp", sizes)[filled].sum())
    found += Elements(0 * found.matrix, rounding * norm(vectors) ** 2)

    def active(array: Array, *spins: int) -> Array:
        """For holes, each pair of indices changes places."""
        axes = [2 * k + (i ^ holes[spin]) for k, spin in enumerate(spins) for i in (0, 1)]
        return array[(slice(core, None),) * array.ndim].transpose(axes)

    terms, signs, removals = _Terms(vectors, m - core, spending), np.where(holes, -1.0, 1.0), []
    for spin in (0, 1):
        removal, fewer = ladder(strings[spin], False, spending)
        removals.append(removal)
        spending.held += 2 * removal.nbytes + fewer.nbytes
        chain = [removal.transposed(), table.transposed() if spin else table]
        one_body = active(fields[spin], spin), active(sizes[spin], spin)
        found += terms.evaluate(chain, *one_body, m + 8) * signs[spin]
        chain.insert(0, ladder(fewer, False, spending)[0].transposed())
        found += (
            terms.two_body(chain, active(integrals.eris[2 * spin], spin, spin), (2, 0, 3, 1)) * 0.5
        )
    chain = [removals[0].transposed(), table, removals[1]]
    found += terms.two_body(chain, active(integrals.eris[1], 0, 1), (0, 2, 1, 3)) * signs.prod()
    spending.held = held
    return found


def _mean_fields(
    integrals: Integrals, filled: list[int], spending: Spending
) -> tuple[Array, Array]:
    """``h1`` in the field of the first α and β orbitals, and the sum of its terms' magnitudes."""
    m, (alpha, mixed, beta) = integrals.h1s.shape[-1], integrals.eris
    spending.spend(m**3 / 2, 16.0 * m**3)
    fields = np.array(integrals.h1s, np.result_type(integrals.h1s, alpha, mixed, beta))
    sizes = np.abs(integrals.h1s)
    for spin, (same, other) in enumerate(((alpha, "pqii"), (beta, "iipq"))):
        terms = [(1.0, other, mixed, filled[1 - spin])]
        for weight, pattern in ((0.5, "pqii"), (0.5, "iipq"), (-0.5, "piiq"), (-0.5, "iqpi")):
            terms.append((weight, pattern, same, filled[spin]))
        for weight, pattern, eri, count in terms:
            part = np.einsum(f"{pattern}->pqi", eri)[:, :, :count]
            fields[spin] += weight * part.sum(axis=2)
            sizes[spin] += abs(weight) * np.abs(part).sum(axis=2)
    return fields, sizes


class _Terms:
    """Evaluates ``Σ t V tᵀ``. A row ``t`` has the paths with the same first row and last column."""

    def __init__(self, vectors: Array, size: int, spending: Spending) -> None:
        self._vectors, self._size, self._spending = vectors, size, spending
        self._growth = growth(vectors)

    def two_body(self, tables: Sequence[Table], eri: Array, axes: tuple[int, ...]) -> Elements:
        """``axes`` bring the indices into the order in which the paths meet them."""
        if not all(len(table.columns) for table in tables):
            return Elements(np.zeros((len(self._vectors),) * 2), 0.0)
        held = self._spending.held
        self._spending.held += eri.nbytes + tables[0].nbytes
        self._spending.spend(eri.size / 4)
        matrix = eri.transpose(axes).reshape(self._size**2, -1)
        found = self.evaluate(tables, matrix, matrix, 0)
        self._spending.held = held
        return found

    def evaluate(
        self, tables: Sequence[Table], matrix: Array, sizes: Array, summed: int
    ) -> Elements:
        """``matrix`` is a rounded sum of ``summed`` terms, whose magnitudes give ``sizes``."""
        spending, count, width = self._spending, len(self._vectors), len(matrix)
        spending.spend(sum(t.nbytes for t in tables) / 20, 3.0 * max(t.nbytes for t in tables))
        ways, cells = path_counts(tables), tables[-1].width * width
        dense = len(ways) * cells <= _DENSE * ways.sum()
        nbytes = (_BYTES_PER_PATH * ways + 8.0 * (count + 2) * cells * dense) * self._growth**0.5
        steps = ways.sum() * (0.5 if dense else 3.0)
        steps += (
            dense * len(ways) * cells * count * (2 * self._growth * width / FLOPS_PER_STEP + 0.05)
        )
        spending.spend(steps, nbytes.max(initial=0.0))
        sums: list[Array] = [np.zeros((count, count))]
        squares, longest = np.zeros(width), 0
        for rows in batches(
            nbytes, np.clip(spending.spare_bytes / 4, _LEAST_BATCH_BYTES, _BATCH_BYTES)
        ):
            spending.spend(50 * STEPS_PER_CALL + width / 50)
            batch = paths(tables, rows, self._size)
            values = self._vectors[:, batch.determinants] * batch.signs
            squares += np.bincount(batch.orbitals, np.square(np.abs(values)).sum(axis=0), width)
            contract = self._dense if dense else self._sparse
            elements, terms = contract(batch, values, tables[-1].width, matrix)
            sums.append(elements)
            longest = max(longest, terms)
        lengths = np.sqrt(squares + ALL_UNDERFLOW)
        step = max(1, int(_LEAST_BATCH_BYTES / 8 // width))
        slabs = (slice(start, start + step) for start in range(0, width, step))
        size = sum(float(lengths[rows] @ np.abs(sizes[rows]) @ lengths) for rows in slabs)
        underflow = ALL_UNDERFLOW * (1 + largest(sizes)) * (1 + norm(self._vectors))
        found = np.array([total(parts) for parts in np.reshape(sums, (len(sums), -1)).T])
        return Elements(
            found.reshape(count, -1),
            EPSILON * self._growth * (longest + summed + 4) * size + underflow,
        )

    def _dense(self, batch: Paths, values: Array, height: int, matrix: Array) -> tuple[Array, int]:
        """The elements, and the most terms in a sum on the way to them."""
        count, width = len(values), len(matrix)
        rows = np.zeros((count, batch.count * height, width), values.dtype)
        places = (batch.first * np.int64(height) + batch.last) * width + batch.orbitals
        rows.reshape(count, -1)[:, places] = values
        elements = np.empty((count, count))
        for i, bra in enumerate(rows):
            image = bra.conj() @ matrix
            elements[i] = [total(np.einsum("rp,rp->r", image, ket).real) for ket in rows]
        return elements, 2 * width

    def _sparse(self, batch: Paths, values: Array, height: int, matrix: Array) -> tuple[Array, int]:
        count, width = len(values), len(matrix)
        keys = batch.first * np.int64(height) + batch.last
        _, rows, lengths = np.unique(keys, return_inverse=True, return_counts=True)
        products = float(np.square(lengths, dtype=float).sum())
        entries = min(products, width**2)
        scratch = _BYTES_PER_PATH * len(keys) + _BYTES_PER_GRAM_ENTRY * entries
        self._spending.spend(count**2 * (products / 10 + entries), scratch)
        shape, elements = (len(lengths), width), np.empty((count, count))
        tables = [sparse.csr_array((own, (rows, batch.orbitals)), shape) for own in values]
        for i, j in product(range(count), repeat=2):
            gram = (tables[i].conj(copy=False).T @ tables[j]).tocoo()
            elements[i, j] = total((gram.data * matrix[gram.row, gram.col]).real)
        return elements, int(np.bincount(batch.orbitals).max(initial=0))
