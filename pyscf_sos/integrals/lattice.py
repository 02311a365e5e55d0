"""The symmetry of a certificate: a lattice with its Bloch waves, and permutations of those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    """The orbitals as the sites of ``N`` cells, and the waves that combine them.

    The wave ``(k, m)`` has the number ``k · bands + m``, with ``k`` counted like the cells. On site
    ``a`` of cell ``R`` its amplitude is the site's sign times ``bands[k, a, m] / √N`` times
    ``exp(2πi Σ_j (k_j + antiperiodic_j / 2) R_j / L_j)``.

    Attributes:
        sites: the orbital at each place, with the shape ``(L_1, …, L_d, bands)``.
        signs: ±1 for each orbital.
        antiperiodic: 0 or 1 for each axis.
        bands: a complex unitary matrix for each ``k``.
    """

    sites: Array
    signs: Array
    antiperiodic: Array
    bands: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sites.shape[:-1]

    @property
    def cells(self) -> Array:
        """As rows, all ``R``, and so all ``k``."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def waves(self) -> Array:
        """As columns, over the orbitals."""
        cells, size = self.cells, self.sites.size
        phases = np.exp(2j * np.pi * (cells / self.shape) @ (cells + 0.5 * self.antiperiodic).T)
        waves = np.empty((size, size), dtype=complex)
        amplitudes = np.einsum("rk,kam->rakm", phases / np.sqrt(len(cells)), self.bands)
        waves[self.sites.ravel()] = amplitudes.reshape(size, size)
        return self.signs[:, None] * waves


@dataclass(frozen=True, eq=False, kw_only=True)
class Symmetry:
    """Maps of the given orbitals, of new ``orbitals``, or of the waves of a ``lattice`` of either.

    Map ``g`` turns ``a†_p`` into ``signs[g, p]`` times the creator of ``images[g, p]``.

    Attributes:
        orbitals: a complex unitary matrix, whose columns combine the given orbitals.
        is_complex: the Hamiltonian is so in the given orbitals. Else the real and the imaginary
            part of a generator serve as two. This is no part of the proof.
    """

    images: Array
    signs: Array
    lattice: Lattice | None = None
    orbitals: Array | None = None
    is_complex: bool = False

    @classmethod
    def trivial(cls, norb: int) -> Symmetry:
        return cls(images=np.arange(norb)[None], signs=np.ones((1, norb), dtype=np.int8))

    @cached_property
    def waves(self) -> Array | None:
        """As columns, the orbitals that the maps act on, unless those are the given ones."""
        if self.lattice is None:
            return self.orbitals
        return self.lattice.waves if self.orbitals is None else self.orbitals @ self.lattice.waves

    def __len__(self) -> int:
        return len(self.images)

    def mapped(self, table: Polynomials) -> Iterator[Polynomials]:
        """The image under each map."""
        ladders, present = table.ladders, table.ladders >= 0
        for image, sign in zip(self.images, self.signs):
            factors = np.where(present, sign[ladders >> 2], 1).prod(axis=1)
            moved = np.where(present, 4 * image[ladders >> 2] + (ladders & 3), -1).astype(np.int32)
            yield replace(table, ladders=moved, coefficient=factors * table.coefficient)
