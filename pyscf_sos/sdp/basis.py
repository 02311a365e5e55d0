"""Centres and rescales the generators, so that a solution's blocks are nearly unit matrices.

Rescaling alone cannot do that. A full orbital's number operator is nearly twice the unit generator,
and the small difference is the direction that matters.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_sos.sdp.program import SQRT2, Program, imaginary_position, packed_position
from pyscf_sos.typing import Array

#: A generator is centred if its mean makes up this share of its second moment.
_WORTH_CENTRING = 0.1


class Basis:
    """The generators ``scales[i] * (o_i − centres[i] * u)``, with ``u`` their block's constant one.

    By default they are the program's own. The centres are real, and a block without a constant
    generator has none.
    """

    def __init__(
        self, program: Program, scales: Array | None = None, centres: Array | None = None
    ) -> None:
        self._program, count = program, len(program.cone.diagonal)
        self.scales = np.ones(count) if scales is None else scales
        self.centres = np.zeros(count) if centres is None else centres

    def scaled_program(self) -> Program:
        """The same program, with its blocks in this basis."""
        program, matrix = self._program, self._program.matrix
        if self.centres.any():
            matrix = matrix + sparse.csr_array(self._centring) @ matrix
        data = np.repeat(program.cone.congruence(self.scales), np.diff(matrix.indptr))
        data *= matrix.data
        matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        return replace(program, matrix=matrix, offset=self.moments_in(program.offset.copy()))

    def centred_groups(self) -> list[Array]:
        """For each block with centres, its constant generator and then those that are centred."""
        groups = []
        for block in _blocks_with_unit(self._program):
            if len(moved := np.flatnonzero(self.centres[block.generators])):
                groups.append(block.generators.start + np.append(block.unit, moved))
        return groups

    # These four convert packed matrices to and from this basis, in place.

    def moments_in(self, moments: Array) -> Array:
        return self._rescale(_add_image(self._centring, moments), self.scales)

    def moments_out(self, moments: Array) -> Array:
        return _add_image(self._uncentring, self._rescale(moments, 1 / self.scales))

    def gram_in(self, gram: Array) -> Array:
        return self._rescale(_add_image(self._uncentring.T, gram), 1 / self.scales)

    def gram_out(self, gram: Array) -> Array:
        return _add_image(self._centring.T, self._rescale(gram, self.scales))

    def _rescale(self, vector: Array, scales: Array) -> Array:
        return vector if (scales == 1).all() else self._program.cone.rescale(vector, scales)

    @cached_property
    def _centring(self) -> sparse.coo_array:
        return self._shear(self.centres)

    @cached_property
    def _uncentring(self) -> sparse.coo_array:
        return self._shear(-self.centres)

    def _shear(self, centres: Array) -> sparse.coo_array:
        """What centring adds to packed moment matrices, as a linear map."""
        parts = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for block in _blocks_with_unit(self._program):
            own, unit = centres[block.generators], block.unit
            moved = np.flatnonzero(own)
            i, j = (grid.ravel() for grid in np.meshgrid(moved, np.arange(len(own))))
            values = -own[i] * np.where(i == j, 2.0, SQRT2) / np.where(j == unit, 1.0, SQRT2)
            parts.append((values, block.position(i, j), block.position(unit, j)))
            if self._program.cone.is_complex:
                i, j = (index[(i != j) & (j != unit)] for index in (i, j))
                values = -own[i] * np.sign(j - i) * np.sign(j - unit)
                parts.append((values, block.imaginary(i, j), block.imaginary(unit, j)))
            i, j = (moved[index] for index in np.triu_indices(len(moved)))
            values = own[i] * own[j] * np.where(i == j, 1.0, SQRT2)
            parts.append((values, block.position(i, j), block.position(unit, unit + 0 * j)))
        values, *places = map(np.concatenate, zip(*parts))
        length = self._program.cone.length
        rows, columns = (index.astype(np.int32 if length < 2**31 else int) for index in places)
        return sparse.coo_array((values, (rows, columns)), shape=(length, length))


def centred_basis(program: Program, moments: Array) -> Basis:
    """Unscaled generators, centred at their means in these moment matrices."""
    centres, squares = np.zeros(len(program.cone.diagonal)), moments[program.cone.diagonal]
    for block in _blocks_with_unit(program):
        own = squares[block.generators]
        means = moments[block.position(block.unit, np.arange(len(own)))] / SQRT2
        if (unit := own[block.unit]) > 0:
            worth = means**2 > _WORTH_CENTRING * unit * np.maximum(own, 0.01 * unit)
            worth[block.unit] = False
            centres[block.generators] = worth * means / unit
    return Basis(program, centres=centres)


def balancing_scales(diagonals: Array, power: float, floor: float) -> Array:
    """From the diagonals of ``S`` and ``X``. A ``power`` of ¼ would make them equal.

    The ``floor``, relative to their means, keeps noise in tiny elements from mattering.
    """
    sides = diagonals + (floor * diagonals.mean(axis=1, keepdims=True) + 1e-100)
    logarithms = np.log(sides[0] / sides[1])
    return np.exp(power * (logarithms - logarithms.mean()))


def _add_image(shear: sparse.coo_array, vector: Array) -> Array:
    np.add.at(vector, shear.row, shear.data * vector[shear.col])
    return vector


class _Block:
    """A block whose generator number ``unit`` is a constant."""

    def __init__(self, start: int, generators: slice, unit: int) -> None:
        self._start, self.generators, self.unit = start, generators, unit

    def position(self, i: Array | int, j: Array) -> Array:
        size = self.generators.stop - self.generators.start
        return self._start + packed_position(np.minimum(i, j), np.maximum(i, j), size)

    def imaginary(self, i: Array | int, j: Array) -> Array:
        size = self.generators.stop - self.generators.start
        return self._start + imaginary_position(np.minimum(i, j), np.maximum(i, j), size)


def _blocks_with_unit(program: Program) -> list[_Block]:
    cone, units = program.cone, program.units
    firsts = np.append(0, np.cumsum(cone.sizes))
    blocks, chosen = np.unique(np.searchsorted(firsts, units, "right") - 1, return_index=True)
    return [
        _Block(cone.starts[k], slice(firsts[k], firsts[k + 1]), unit - firsts[k])
        for k, unit in zip(blocks, units[chosen])
    ]
