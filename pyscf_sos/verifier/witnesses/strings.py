"""Ladder operators between lists of strings, and products of such tables, taken in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_sos.typing import Array
from pyscf_sos.verifier.witnesses.elements import Spending

#: The bytes and steps of an entry of a table while that is built and sorted.
_BYTES_PER_ENTRY, _STEPS_PER_ENTRY = 56.0, 4.0


@dataclass(frozen=True, kw_only=True)
class Table:
    """A sparse matrix, whose entries ``starts[i]:starts[i + 1]`` belong to row ``i``.

    Attributes:
        labels: the orbital of each entry of a ladder operator, or the number of a determinant.
        signs: ``None`` for determinants, whose values are in the state.
    """

    starts: Array
    columns: Array
    width: int
    labels: Array
    signs: Array | None = None

    @property
    def rows(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + 9 * len(self.columns)

    def transposed(self) -> Table:
        order = np.argsort(self.columns, kind="stable")
        return Table(
            starts=row_starts(self.columns, self.width),
            columns=self.rows[order],
            width=len(self.starts) - 1,
            labels=self.labels[order],
            signs=None if self.signs is None else self.signs[order],
        )


def row_starts(rows: Array, count: int) -> Array:
    return np.append(0, np.cumsum(np.bincount(rows, minlength=count)))


def distinct(packed: Array) -> tuple[Array, Array]:
    """The different rows of an array of bytes, and which of them each row is."""
    whole = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    found, inverse = np.unique(whole, return_inverse=True)
    return found.view(np.uint8).reshape(-1, packed.shape[1]), inverse.astype(np.int32)


def ladder(strings: Array, create: bool, spending: Spending) -> tuple[Table, Array]:
    """All ``a_p``, or all ``a†_p``, from these strings to those that they reach, which follow."""
    size, acting = strings.shape[1], ~strings if create else strings
    entries = int(np.count_nonzero(acting))
    scratch = entries * (_BYTES_PER_ENTRY + size / 2) + 3.0 * strings.size + size**2
    spending.spend(entries * (_STEPS_PER_ENTRY + size / 32) + strings.size / 10, scratch)
    rows, orbitals = (index.astype(np.int32) for index in np.nonzero(acting))
    odd = (np.logical_xor.accumulate(strings, axis=1) ^ strings)[acting]
    flips = np.packbits(np.eye(size, dtype=bool), axis=1)
    reached, columns = distinct(np.packbits(strings, axis=1)[rows] ^ flips[orbitals])
    table = Table(
        starts=row_starts(rows, len(strings)),
        columns=columns,
        width=len(reached),
        labels=orbitals,
        signs=1 - 2 * odd.astype(np.int8),
    )
    spending.spend(0.0, table.nbytes + len(reached) * size)
    return table, np.unpackbits(reached, axis=1, count=size).view(bool)


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Ways through a product of tables, one of which lists determinants.

    Attributes:
        first: the row where each starts, counted within the batch of ``count`` rows.
        last: the column where it ends.
        orbitals: those of its ladder operators, as the digits of one number.
    """

    count: int
    first: Array
    last: Array
    orbitals: Array
    signs: Array
    determinants: Array


def path_counts(tables: Sequence[Table]) -> Array:
    """For each row of the first table, the most ways that are open at any stage."""
    ways = np.ones(tables[-1].width)
    for table in reversed(tables):
        ways = np.diff(np.append(0.0, np.cumsum(ways[table.columns]))[table.starts]).clip(1.0)
    return ways


def batches(weights: Array, most: float) -> Iterator[range]:
    """Runs of rows whose weights add up to no more than ``most``, or single rows."""
    ends, start = np.cumsum(weights), 0
    while start < len(weights):
        limit = ends[start] - weights[start] + most
        stop = max(int(np.searchsorted(ends, limit, side="right")), start + 1)
        yield range(start, stop)
        start = stop


def paths(tables: Sequence[Table], rows: range, size: int) -> Paths:
    first, here = np.arange(len(rows), dtype=np.int32), np.arange(rows.start, rows.stop)
    orbitals, determinants = np.zeros((2, len(rows)), dtype=np.int32)
    signs = np.ones(len(rows), dtype=np.int8)
    for table in tables:
        starts = table.starts[here]
        lengths = table.starts[here + 1] - starts
        entries = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
        entries += np.arange(len(entries))
        first, signs, here = first.repeat(lengths), signs.repeat(lengths), table.columns[entries]
        if table.signs is None:
            orbitals, determinants = orbitals.repeat(lengths), table.labels[entries]
        else:
            orbitals = (size * orbitals).repeat(lengths) + table.labels[entries]
            determinants = determinants.repeat(lengths)
            signs *= table.signs[entries]
    return Paths(
        count=len(rows),
        first=first,
        last=here,
        orbitals=orbitals,
        signs=signs,
        determinants=determinants,
    )
