"""Chooses the columns of a factor: its principal axes, less the idle ones, plus a few spare."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.sdp.program import Cone
from pyscf_sos.typing import Array

FIRST_RANK = 12
#: An element of a factor, with its history, its panels and the copies that a step makes.
BYTES_PER_VARIABLE = 200.0

#: The columns beyond the busy ones, as a share of those: usually, and if all were busy.
_SPARE_SHARE, _GROWTH = 0.25, 0.6
#: In a Gram matrix of unit norm, the least eigenvalue to start with, and a new column's length.
_LEAST_EIGENVALUE, _FIRST_LENGTH = 1e-5, 1e-2


@dataclass(frozen=True, kw_only=True)
class Ranks:
    """What limits the columns of the factored blocks.

    Attributes:
        given: the user's rank, with which each block starts and which it never exceeds.
        spare_megabytes: the memory beyond that for the first rank.
    """

    given: int | None
    spare_megabytes: float

    def first(self, block: FactoredBlock) -> int:
        longest = max(part.stop - part.start for part in block.parts)
        return min(self.given or math.ceil(block.usual_share * FIRST_RANK), longest)

    @property
    def most(self) -> int:
        return self.given or sys.maxsize

    def leave_room(self, factors: Sequence[Array]) -> bool:
        """Whether the memory allows these factors to grow once more."""
        grown = sum(len(f) * ((1 + _GROWTH) * f.shape[1] - FIRST_RANK / 2) for f in factors)
        return self.given is not None or 1e-6 * BYTES_PER_VARIABLE * grown <= self.spare_megabytes


def first_factors(
    cone: Cone, gram: Array, factored: Sequence[FactoredBlock], ranks: Ranks
) -> list[Array]:
    """The leading eigenvectors of a Gram matrix, and short random columns for the other blocks."""
    factors, rng = [], np.random.default_rng(0)
    for block in cone.blocks(gram):
        values, vectors = np.linalg.eigh(block)
        kept = values > _LEAST_EIGENVALUE
        factors.append(vectors[:, kept] * np.sqrt(values[kept]))
    for other in factored:
        factor = np.zeros((other.size, ranks.first(other)))
        revive(factor, other.parts, _FIRST_LENGTH, rng)
        factors.append(factor)
    return factors


@dataclass(frozen=True)
class Axes:
    """For each part of a factor, the columns of the new factor as combinations of the old."""

    parts: Sequence[slice]
    rotations: list[Array]

    def apply(self, factor: Array) -> Array:
        return np.concatenate([factor[part] @ u for part, u in zip(self.parts, self.rotations)])


def principal_axes(factor: Array, parts: Sequence[slice], idle: float | None, most: int) -> Axes:
    """Columns shorter than ``idle`` count as spare. With ``None``, the rank stays as it is."""
    spectra = [np.linalg.eigh((rows := factor[part].astype(float)).T @ rows) for part in parts]
    old = rank = factor.shape[1]
    if idle is not None:
        busy = max(int(np.count_nonzero(values > idle**2)) for values, _ in spectra)
        spare = 1 + math.ceil((_GROWTH if busy == old else _SPARE_SHARE) * busy)
        rank = min(busy + spare, most, max(part.stop - part.start for part in parts))
    padding = ((0, 0), (0, max(rank - old, 0)))
    rotations = [np.pad(vectors[:, ::-1][:, :rank], padding) for _, vectors in spectra]
    return Axes(parts, [rotation.astype(factor.dtype) for rotation in rotations])


def revive(factor: Array, parts: Sequence[slice], length: float, rng: np.random.Generator) -> None:
    """Stretch short columns to ``length``. A column of zeros is a saddle, and would stay there.

    What is left of a short column points where the block is least positive, so it is kept.
    """
    for part in parts:
        rows = factor[part]
        short = np.flatnonzero(np.linalg.norm(rows, axis=0) < length)
        columns = rows[:, short].astype(float)
        columns /= np.linalg.norm(columns, axis=0) + 1e-100
        columns += 0.02 / math.sqrt(len(rows)) * rng.standard_normal(columns.shape)
        rows[:, short] = length * columns / np.linalg.norm(columns, axis=0)
