"""A table of terms that spells out a list of fermion operators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_sos.typing import Array

#: A product of ladder operators, left to right, as (mode, 1 for a creator or 0) pairs.
Word = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """``count`` polynomials in ladder operators, with real or complex coefficients.

    Term ``t`` adds ``coefficient[t]`` times the product of the operators in ``ladders[t]``, left
    to right, to polynomial ``owner[t]``. A ladder is ``2 * mode + 1`` for a creator and
    ``2 * mode`` for an annihilator, and -1 pads short words on the right. Mode ``2p`` is
    orbital ``p`` with spin α, and ``2p + 1`` has spin β.
    """

    count: int
    owner: Array
    coefficient: Array
    ladders: Array

    @classmethod
    def from_terms(cls, polynomials: Sequence[Mapping[Word, complex]]) -> Polynomials:
        """Tabulate polynomials that are given like the ``terms`` of a ``FermionOperator``."""
        words = [word for terms in polynomials for word in terms]
        ladders = np.full((len(words), max(map(len, words), default=0)), -1, dtype=np.int32)
        for row, word in zip(ladders, words):
            row[: len(word)] = [_ladder(mode, creates) for mode, creates in word]
        owner = np.repeat(np.arange(len(polynomials)), [len(terms) for terms in polynomials])
        values = np.array([value for terms in polynomials for value in terms.values()], complex)
        coefficient = values if values.imag.any() else values.real.copy()
        return cls(len(polynomials), owner, coefficient, ladders)

    @classmethod
    def concatenate(cls, parts: Iterable[Polynomials]) -> Polynomials:
        """List the polynomials of all parts, one part after the other."""
        parts = list(parts)
        if not parts:
            return cls.from_terms([])
        width = max(part.ladders.shape[1] for part in parts)
        dtype = np.result_type(np.int32, *{part.ladders.dtype for part in parts})
        ladders = np.full((sum(len(part.owner) for part in parts), width), -1, dtype=dtype)
        owners, count, row = [], 0, 0
        for part in parts:
            ladders[row : row + len(part.owner), : part.ladders.shape[1]] = part.ladders
            owners.append(part.owner.astype(int) + count)
            count += int(part.count)
            row += len(part.owner)
        coefficient = np.concatenate([part.coefficient for part in parts])
        return cls(count, np.concatenate(owners), coefficient, ladders)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.coefficient)

    def words(self) -> list[Word]:
        """The word of each term."""
        return [
            tuple((ladder >> 1, ladder & 1) for ladder in row if ladder >= 0)
            for row in self.ladders.tolist()
        ]

    def select(self, indices: Array) -> Polynomials:
        """The polynomials with the given distinct indices, in that order."""
        position = np.full(self.count, -1)
        position[indices] = np.arange(len(indices))
        owner = position[self.owner]
        kept = owner >= 0
        return Polynomials(len(indices), owner[kept], self.coefficient[kept], self.ladders[kept])

    def combine(self, weights: Array) -> Polynomials:
        """The single polynomial ``Σ weights[i] * self[i]``."""
        coefficient = self.coefficient * weights[self.owner]
        return Polynomials(1, np.zeros_like(self.owner), coefficient, self.ladders)


def _ladder(mode: int, creates: int) -> int:
    if not (0 <= mode < 2**30 and creates in (0, 1)):
        raise ValueError(
            f"({mode}, {creates}) is no ladder operator: the mode must be from 0 to 2**30 − 1, "
            "and the action 0 or 1"
        )
    return 2 * int(mode) + int(creates)


def format_word(word: Word) -> str:
    """A word in OpenFermion's notation, such as ``[1^ 0]``."""
    return "[" + " ".join(f"{mode}{'^' if creates else ''}" for mode, creates in word) + "]"
