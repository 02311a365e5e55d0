"""Writes polynomials in a lattice's waves as polynomials in its sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyscf_sos.integrals.sparse import check_room
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array


class SiteWords:
    """Every word in the sites that words like those of ``tables`` lead to.

    Attributes:
        basis: those words, each as a polynomial.
    """

    def __init__(self, tables: Sequence[Polynomials], waves: Array) -> None:
        self._waves, self._width = waves, max(1, *(table.ladders.shape[1] for table in tables))
        self._patterns = np.unique(np.vstack([self._pattern_of(table) for table in tables]), axis=0)
        check_room(64 * len(self._patterns) * float(len(waves)) ** self._width, "these site words")
        listed, self._folds = zip(*(_distinct_words(own, len(waves)) for own in self._patterns))
        ladders = np.vstack(listed)
        self.basis = Polynomials(
            len(ladders), np.arange(len(ladders)), np.ones(len(ladders)), ladders
        )

    def _pattern_of(self, table: Polynomials) -> Array:
        """The spin and the kind of each ladder, with all padding on the right."""
        return np.where((ladders := self._padded(table)) < 0, -1, ladders & 3)

    def _padded(self, table: Polynomials) -> Array:
        padding = ((0, 0), (0, self._width - table.ladders.shape[1]))
        ladders = np.pad(table.ladders, padding, constant_values=-1)
        return np.take_along_axis(ladders, np.argsort(ladders < 0, axis=1, kind="stable"), axis=1)

    def coefficients(self, table: Polynomials, rows: Array) -> Array:
        """Those of ``Σ_i row[i] table[i]`` in the basis, for each row. They are complex."""
        n, ladders, patterns, parts = (
            len(self._waves),
            self._padded(table),
            self._pattern_of(table),
            [],
        )
        for pattern, fold in zip(self._patterns, self._folds):
            terms, kinds = (patterns == pattern).all(axis=1), pattern[pattern >= 0] & 1
            places = (ladders[terms, : len(kinds)] >> 2) @ n ** np.arange(len(kinds))[::-1]
            entries = (table.coefficient[terms], (places, table.owner[terms]))
            tensor = sparse.csr_array(entries, (n ** len(kinds), table.count)) @ rows.T
            for axis, creates in enumerate(kinds):
                waves = self._waves if creates else self._waves.conj()
                tensor = waves @ tensor.reshape(n**axis, n, -1)
            parts.append(fold @ tensor.reshape(-1, len(rows)))
        return np.vstack(parts).T


def _distinct_words(pattern: Array, norb: int) -> tuple[Array, sparse.csr_array]:
    """The ladders of the words of a pattern, and the map to them from all tuples of orbitals."""
    used = pattern[pattern >= 0]
    count = norb ** len(used)
    orbitals, signs = np.indices((norb,) * len(used)).reshape(len(used), count), np.ones(count)
    alike = np.flatnonzero(used[1:] == used[:-1])
    for k in np.tile(alike, len(alike)):
        signs *= np.sign(orbitals[k + 1] - orbitals[k])
        orbitals[k : k + 2] = np.sort(orbitals[k : k + 2], axis=0)
    kept = np.flatnonzero(signs)
    keys = norb ** np.arange(len(used))[::-1] @ orbitals[:, kept]
    _, first, word = np.unique(keys, return_index=True, return_inverse=True)
    ladders = np.full((len(first), len(pattern)), -1, dtype=np.int32)
    ladders[:, : len(used)] = 4 * orbitals[:, kept[first]].T + used
    return ladders, sparse.csr_array((signs[kept], (word, kept)), (len(first), count))
