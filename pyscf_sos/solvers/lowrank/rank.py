"""Chooses the columns of a factor: its principal axes, less the idle ones, plus a few spare."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pyscf_sos.sdp.factored import FactoredBlock
from pyscf_sos.sdp.products import MatrixProducts, Product
from pyscf_sos.sdp.program import Program, adjoints
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.lowrank.factors import Shapes, joined
from pyscf_sos.solvers.lowrank.settings import SETTINGS, megabytes
from pyscf_sos.typing import Array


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
        return min(self.given or math.ceil(block.usual_share * SETTINGS.first_rank), longest)

    @property
    def most(self) -> int:
        return self.given or sys.maxsize

    def leave_room(self, factors: Sequence[Array]) -> bool:
        """Whether the memory allows these factors to grow once more."""
        growth, first = 1 + SETTINGS.rank_growth, SETTINGS.first_rank / 2
        grown = sum(len(factor) * (growth * factor.shape[1] - first) for factor in factors)
        grown *= 1 + any(map(np.iscomplexobj, factors))
        return self.given is not None or megabytes(variables=grown) <= self.spare_megabytes


def first_factors(
    program: Program, gram: Array, ranks: Ranks, workers: Workers
) -> tuple[list[Array], float]:
    """The leading eigenvectors of a Gram matrix over its norm, short cubic columns, and that norm.

    Parts along null vectors change nothing, but would make the norm several times too large.
    """
    blocks, rng = list(program.cone.blocks(gram)), np.random.default_rng(0)
    for block, null in zip(blocks, program.reduction.nulls if program.reduction else ()):
        block -= null @ (adjoints(null) @ block)
        block -= block @ null @ adjoints(null)
    norms = np.linalg.norm(list(map(np.linalg.norm, blocks))), np.linalg.norm(program.objective)
    unit = float(max(norms[0], 1e-3 * norms[1]))

    def leading(block: Array) -> Array:
        values, vectors = np.linalg.eigh(block / unit)
        kept = values > SETTINGS.least_eigenvalue
        return vectors[:, kept] * np.sqrt(values[kept])

    factors = workers.map_blocks(leading, blocks)
    for other in program.factored:
        factor = np.zeros((other.size, ranks.first(other)), blocks[0].dtype)
        revive(factor, other.parts, SETTINGS.first_length, rng)
        factors.append(factor)
    return factors, unit


class Axes:
    """For each part of each factor, its principal axes as combinations of its columns.

    Args:
        idle: for each factor, the length below which a column is spare. By default ranks stay.
        most: the largest rank of each.
    """

    def __init__(
        self,
        factors: Sequence[Array],
        parts: Sequence[Sequence[slice]],
        workers: Workers,
        idle: Sequence[float] | None,
        most: Sequence[int],
    ) -> None:
        def spectrum(rows: Array) -> tuple[Array, Array]:
            rows = in_double(rows)
            return np.linalg.eigh(adjoints(rows) @ rows)

        pieces = [factor[part] for factor, own in zip(factors, parts) for part in own]
        spectra = iter(workers.map(spectrum, pieces))
        ranks, rotations, products, at = [], [], [], np.zeros(3, dtype=int)
        for k, (factor, own) in enumerate(zip(factors, parts)):
            values, vectors = zip(*islice(spectra, len(own)))
            old = rank = factor.shape[1]
            if idle is not None:
                busy = max(int(np.count_nonzero(squares > idle[k] ** 2)) for squares in values)
                share = SETTINGS.rank_growth if busy == old else SETTINGS.spare_share
                longest = max(part.stop - part.start for part in own)
                rank = min(busy + 1 + math.ceil(busy * share), most[k], longest)
            ranks.append(rank)
            for part, axes in zip(own, vectors):
                rotations.append(rotation := np.zeros((old, rank), factor.dtype))
                rotation[:, :old] = axes[:, ::-1][:, :rank]
                rows = part.stop - part.start
                products.append(Product(rows, old, rank, *at.tolist()))
                at += rows * old, old * rank, rows * rank
        self.shapes = Shapes(tuple(map(len, factors)), tuple(ranks), 1 + np.iscomplexobj(pieces[0]))
        self._rotations = joined(rotations)
        self._products = MatrixProducts(products, pieces[0].dtype, workers)

    def apply(self, flat: Array) -> Array:
        self._products(flat, self._rotations, out := np.empty(self.shapes.length, flat.dtype))
        return out


def revive(factor: Array, parts: Sequence[slice], length: float, rng: np.random.Generator) -> None:
    """Stretch short columns to ``length``. A column of zeros is a saddle, and would stay there.

    What is left of a short column points where the block is least positive, so it is kept.
    """
    for part in parts:
        rows = factor[part]
        short = np.flatnonzero(np.einsum("ij,ij->j", rows.conj(), rows).real < length**2)
        columns = in_double(rows[:, short])
        columns /= np.linalg.norm(columns, axis=0) + 1e-100
        columns += 0.02 / math.sqrt(len(rows)) * random_like(columns, rng)
        rows[:, short] = length * columns / np.linalg.norm(columns, axis=0)


def in_double(factor: Array) -> Array:
    return factor.astype(np.result_type(factor, float))


def random_like(array: Array, rng: np.random.Generator) -> Array:
    """Normal, with a mean square of one."""
    if np.iscomplexobj(array):
        return (rng.standard_normal((*array.shape, 2)) @ [1, 1j]) / math.sqrt(2)
    return rng.standard_normal(array.shape)
