"""A 2-RDM that conserves momentum, and what can be read from it without a four-index array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.sparse import SparseTensor, check_room
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False)
class WaveDensities(Sequence[Array]):
    """It reads like the dense αα, αβ and ββ arrays in the given orbitals, which are made on demand.

    Attributes:
        tensors: those three in the waves, or for a spin scalar that of αβ alone.
        basis: has the waves.
    """

    tensors: Sequence[SparseTensor]
    basis: Symmetry

    def __len__(self) -> int:
        return 3

    def __getitem__(self, index: Any) -> Any:
        return self._dense[index]

    @cached_property
    def _dense(self) -> tuple[Array, ...]:
        blocks = [self._in_sites(tensor) for tensor in self.tensors]
        if len(blocks) == 3:
            return tuple(blocks)
        same_spin = blocks[0] - blocks[0].transpose(0, 3, 2, 1)
        return same_spin, blocks[0], same_spin

    def _in_sites(self, tensor: SparseTensor) -> Array:
        check_room(64.0 * tensor.norb**4, f"the 2-RDM of {tensor.norb} orbitals as dense arrays")
        block = tensor.toarray()
        if (waves := self.basis.waves) is None:
            return block
        for own in (waves.conj(), waves) * 2:
            block = np.tensordot(block, own, (0, 1))
        return block if self.basis.is_complex else block.real.copy()

    def correlations(self, exchanged: bool) -> Array:
        """The elements ``[p, p, q, q]`` of the three arrays, or else ``[p, q, q, p]``."""
        if len(self.tensors) == 3:
            return np.array([self._diagonal(tensor, exchanged) for tensor in self.tensors])
        own, other = (self._diagonal(self.tensors[0], k) for k in (exchanged, not exchanged))
        return np.array([own - other, own, own - other])

    def _diagonal(self, tensor: SparseTensor, exchanged: bool) -> Array:
        p, q = np.indices((tensor.norb,) * 2)
        if (waves := self.basis.waves) is None:
            return (tensor.at(p, q, q, p) if exchanged else tensor.at(p, p, q, q)).real
        matrix = (tensor.transpose(0, 3, 2, 1) if exchanged else tensor).matrix

        def row(site: int) -> Array:
            density = np.outer(waves[site].conj(), waves[site]).ravel()
            field = (density.real @ matrix + 1j * (density.imag @ matrix)).reshape(p.shape)
            return np.einsum("jr,jr->j", waves.conj() @ field, waves).real

        if (lattice := self.basis.lattice) is None:
            return np.array(list(map(row, range(tensor.norb))))
        # The sites of one cell are enough, since translations keep these elements.
        sites, found = lattice.sites, np.empty(p.shape)
        for within, site in enumerate(sites[(0,) * len(lattice.shape)]):
            own = row(site)[sites]
            for cell in map(tuple, lattice.cells):
                found[sites[(*cell, within)], sites] = np.roll(own, cell, range(len(cell)))
        return found
