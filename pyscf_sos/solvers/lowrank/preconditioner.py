"""Variables in which the Lagrangian has about the same curvature in every direction."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyscf_sos.sdp.basis import Basis
from pyscf_sos.sdp.blas import address, prefix_of, scalars
from pyscf_sos.sdp.compiled import kernels
from pyscf_sos.sdp.program import Cone
from pyscf_sos.sdp.vectors import Vectors
from pyscf_sos.solvers.lowrank.factors import Shapes
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.settings import SETTINGS
from pyscf_sos.typing import Array


class Preconditioner:
    """The Hessian is the moment matrix of each block, plus the penalty on a column's change.

    Its diagonal is a fair model, except among generators that differ by factors of occupations.
    There the eigenvalues range from zero to the number of orbitals, so the eigenvectors take the
    place of the generators. That saves most of the steps.

    Args:
        gram_map: has the factors loaded.
        basis: that of the penalty's metric.
    """

    def __init__(
        self, gram_map: GramMap, shapes: Shapes, *, y: Array, basis: Basis, penalty: float
    ) -> None:
        self._workers, self._dtype = gram_map.workers, gram_map.dtype
        panels, program = gram_map.panels, gram_map.program
        soft = np.maximum(panels.to_diagonals @ panels.diagonals(y), 0.0)
        firsts = np.append(0, np.cumsum(shapes.sizes))
        means = np.add.reduceat(soft, firsts[:-1]) / shapes.sizes
        floors = np.full(len(soft), SETTINGS.curvature_floor)
        stiff = gram_map.sensitivities(np.split(basis.scales**-2, firsts[1 : gram_map.count]))

        #: For each block with groups, where their rows begin, their width, and the eigenvectors.
        self._groups: list[tuple[Array, int, Array]] = []
        for rows, matrices in _groups(panels, basis, program.blocks_at(y)):
            if width := int(shapes.widths[rows[0, 0]]):
                values, axes = self._eigenpairs(matrices)
                soft[rows], floors[rows] = np.abs(values), SETTINGS.group_floor
                self._groups.append((shapes.rows[rows], width, axes))
                self._turn(stiff, shapes.rows[rows], width, axes**2, forwards=False)
        soft += floors * np.repeat(np.maximum(means, 0.01), shapes.sizes)
        cuts = self._workers.cuts(np.append(shapes.rows, shapes.length))
        weight = 2 * SETTINGS.stiffness * penalty
        arguments = cuts, shapes.rows, shapes.widths, soft, weight, stiff
        self._workers.run(kernels().vectors.inverse_roots, len(cuts) - 1, *arguments)
        self._lengths, self._vectors = stiff, Vectors(self._workers)

    def _eigenpairs(self, matrices: Array) -> tuple[Array, Array]:
        batches = np.array_split(matrices, min(len(matrices), 2 * self._workers.count))
        values, vectors = zip(*self._workers.map(np.linalg.eigh, batches))
        return np.concatenate(values), np.concatenate(vectors, dtype=self._dtype)

    def _turn(self, flat: Array, rows: Array, width: int, axes: Array, forwards: bool) -> None:
        """In place, from the eigenvectors to the generators or back."""
        work: Array = np.empty((len(rows), 2, rows.shape[1], width), self._dtype)
        routine = address(prefix_of(flat.dtype) + "gemm"), scalars(flat.dtype.char)
        self._workers.run(
            kernels().vectors.turn_rows, len(rows), rows, axes, forwards, *routine, work, flat
        )

    def _out_of_variables(self, vector: Array, inverse: bool) -> Array:
        out = self._vectors.scale(vector, self._lengths, np.empty_like(vector), inverse)
        for group in self._groups:
            self._turn(out, *group, forwards=True)
        return out

    def _into_variables(self, vector: Array, inverse: bool) -> Array:
        for group in self._groups:
            self._turn(vector, *group, forwards=False)
        return self._vectors.scale(vector, self._lengths, vector, inverse)

    # The two that lead into the variables overwrite their argument.

    def step_out(self, step: Array) -> Array:
        return self._out_of_variables(step, inverse=False)

    def step_in(self, step: Array) -> Array:
        return self._into_variables(step, inverse=True)

    def gradient_out(self, gradient: Array) -> Array:
        return self._out_of_variables(gradient, inverse=True)

    def gradient_in(self, gradient: Array) -> Array:
        return self._into_variables(gradient, inverse=False)


def _groups(panels: Panels, basis: Basis, blocks: Array) -> Iterator[tuple[Array, Array]]:
    """Sets of generators, counted through all blocks, and the real parts of their moments."""
    cone, first = panels.program.cone, len(basis.scales)
    for group in basis.centred_groups():
        block, rows = cone.locate(group := np.sort(group))
        real = Cone([len(rows)]).stacks[0]
        yield group[None], real.unpack_own(blocks[cone.places(block, rows)[: real.width]])
    for factored, matrix in zip(panels.program.factored, panels.to_groups):
        if len(groups := factored.groups):
            yield first + groups, Cone([groups.shape[1]]).stacks[0].unpack_own(matrix @ blocks)
        first += factored.size
