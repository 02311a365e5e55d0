"""The 1- and 2-RDM among a program's variables: integrals go in, and density matrices come out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyscf_sos.errors import RepresentationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.rounding import largest, unit_of
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.wick import Monomials
from pyscf_sos.typing import Array

_CHUNK = 1 << 17
#: Where one block of the 2-RDM is enough.
_SPIN_PAIRS = {SpinSymmetry.ROTATION: [(0, 1)], SpinSymmetry.SPINLESS: [(0, 0)]}

Locate = Callable[[Monomials], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Readout:
    """Element ``k`` of a density matrix is ``sign[k] * y[variable[k]]``, plus ``i * imaginary``."""

    variable: Array
    sign: Array
    imaginary: Readout | None = None

    @property
    def parts(self) -> list[Readout]:
        return [self] if self.imaginary is None else [self, self.imaginary]

    def read(self, y: Array) -> Array:
        real = self.sign * y[self.variable]
        return real if self.imaginary is None else real + 1j * self.imaginary.read(y)

    def write(self, elements: Array, y: Array) -> None:
        present = self.sign != 0
        y[self.variable[present]] = self.sign[present] * elements.real[present]
        if self.imaginary is not None:
            self.imaginary.write(elements.imag, y)

    def weigh(self, integrals: Array, size: int) -> Array:
        """The coefficient of each variable in the real part of ``Σ integrals * elements``."""
        weights = np.bincount(self.variable.ravel(), (self.sign * integrals.real).ravel(), size)
        if self.imaginary is not None and np.iscomplexobj(integrals):
            weights -= self.imaginary.weigh(integrals.imag, size)
        return weights


@dataclass(frozen=True)
class Term:
    """``weights`` times a density matrix, whose pairs of indices have these ``spins``."""

    spins: tuple[int, ...]
    readout: Readout
    weights: Array


class Densities:
    """``locate`` finds the moments of words among ``size`` variables, which follow the constant."""

    def __init__(self, moments: Moments, locate: Locate, size: int) -> None:
        self.moments, self._locate, self.size = moments, locate, size
        self._rotation = moments.symmetry is SpinSymmetry.ROTATION
        self._one_body = [self._readout(spin) for spin in (0, 1)]
        self._spin_pairs = _SPIN_PAIRS.get(moments.symmetry, [(0, 0), (0, 1), (1, 1)])
        self._two_body = [self._readout(*pair) for pair in self._spin_pairs]

    def one_body_variables(self) -> Array:
        parts = (part for readout in self._one_body for part in readout.parts)
        return np.unique(np.concatenate([part.variable[part.sign != 0] for part in parts]))

    def _readout(self, *spins: int) -> Readout:
        shape = (self.moments.norb,) * (2 * len(spins))
        size = math.prod(shape)
        spans = (np.arange(start, min(size, start + _CHUNK)) for start in range(0, size, _CHUNK))
        chunks = ((at, np.array(np.unravel_index(at, shape), dtype=np.int32)) for at in spans)
        return self._located(chunks, spins, shape)

    def _located(
        self, chunks: Iterable[tuple[Array, Array]], spins: tuple[int, ...], shape: tuple[int, ...]
    ) -> Readout:
        """Each chunk has places in the flat array, and a row for each of their orbitals."""
        both = (1 + self.moments.is_complex, math.prod(shape))
        variables, signs = np.zeros(both, np.int32), np.zeros(both, np.int8)
        for elements, orbitals in chunks:
            modes = 2 * orbitals + np.repeat(np.array(spins, dtype=np.int32), 2)[:, None]
            words = Monomials(modes[::2], modes[1::2], np.ones(len(elements)), elements)
            tags, position, coefficient = self._locate(words)
            for variable, sign, part in zip(variables, signs, (np.real, np.imag)):
                found = (position > 0) & ((own := part(coefficient)) != 0)
                variable[tags[found]], sign[tags[found]] = position[found] - 1, own[found]
        real, *imaginary = map(Readout, variables.reshape(-1, *shape), signs.reshape(-1, *shape))
        return replace(real, imaginary=imaginary[0]) if imaginary else real

    def expectations(self, words: Monomials, count: int) -> sparse.csr_array:
        """The map from the variables to ``count`` sums of words, which their tags number."""
        tags, position, coefficient = self._locate(words)
        found = position > 0
        rows, columns = tags[found].astype(np.int32), position[found].astype(np.int32) - 1
        return sparse.csr_array((coefficient[found], (rows, columns)), (count, self.size))

    def objective(self, operator: Hamiltonian) -> Array:
        parts = (term.readout.weigh(term.weights, self.size) for term in self.terms(operator))
        return sum(parts, np.zeros(self.size))

    def terms(self, operator: Hamiltonian) -> list[Term]:
        """Its expectation, without the constant."""
        spins, weights = [(0,), (1,), *self._spin_pairs], self._two_body_weights(operator)
        return list(map(Term, spins, self._one_body + self._two_body, [*operator.h1s, *weights]))

    def _two_body_weights(self, operator: Hamiltonian) -> list[Array]:
        eris = operator.eris
        if self._rotation:
            return [2 * eris[1] - eris[1].transpose(0, 3, 2, 1)]
        return [eris[1] if a != b else 0.5 * eris[a + b] for a, b in self._spin_pairs]

    def uncorrelated_moments(self, densities: Array) -> Array:
        """Those of the mixed state that has about these α and β 1-RDMs and obeys Wick's theorem."""
        if self.moments.symmetry in (SpinSymmetry.ROTATION, SpinSymmetry.FLIP):
            densities = np.array([densities.mean(axis=0)] * 2)
        values, vectors = np.linalg.eigh(densities)
        filled = np.clip(values, 0.002, 0.998)  # so that no block is singular
        densities = vectors * filled[:, None] @ vectors.conj().transpose(0, 2, 1)
        return self.moments_of(
            densities, lambda a, b: self._product(densities[a], densities[b], same_spin=a == b)
        )

    def _product(self, left: Array, right: Array, same_spin: bool) -> Array:
        """The 2-RDM of two 1-RDMs, by Wick's theorem."""
        direct = np.multiply.outer(left, right)
        return direct - direct.transpose(0, 3, 2, 1) if same_spin else direct

    def moments_of(self, rdm1s: Array, rdm2: Callable[[int, int], Array]) -> Array:
        """The variables, where ``rdm2`` gives the 2-RDM for two spins."""
        y = np.zeros(self.size)
        for readout, density in zip(self._one_body, rdm1s):
            readout.write(density, y)
        for readout, spins in zip(self._two_body, self._spin_pairs):
            readout.write(rdm2(*spins), y)
        return y

    def density_matrices(self, y: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """The α and β 1-RDMs, and the αα, αβ and ββ 2-RDMs, as ``<p† q>`` and ``<p† r† s q>``."""
        one_body = np.array([readout.read(y) for readout in self._one_body])
        blocks = [readout.read(y) for readout in self._two_body]
        if self._rotation:
            same_spin = blocks[0] - blocks[0].transpose(0, 3, 2, 1)
            return one_body, (same_spin, blocks[0], same_spin)
        blocks += [np.zeros_like(blocks[0])] * (3 - len(blocks))
        return one_body, (blocks[0], blocks[1], blocks[2])


def check_pairs_repel(algebra: str, eris: Sequence[Any]) -> None:
    """In Fock space, pair generators alone reach only semidefinite interactions."""
    n, dense = eris[0].shape[0], not isinstance(eris[0], SparseTensor)
    unit = unit_of(*eris) if dense else min(largest(*eris), 1.0)
    rounding = max(1e-10 * unit, 1e-14 * n * largest(*eris))
    for spins, eri in zip(("αα", "αβ", "ββ"), eris):
        pairs = (eri if spins == "αβ" else eri - eri.transpose(0, 3, 2, 1)).transpose(0, 2, 1, 3)
        blocks = [pairs.reshape(n * n, n * n)] if dense else _diagonal_blocks(pairs.matrix)
        lowest = min(np.linalg.eigvalsh(block)[0] for block in blocks)
        if lowest < -rounding:
            raise RepresentationError(
                f"algebra {algebra!r} cannot represent this Hamiltonian in sector 'fock': some "
                f"{spins} pair is attracted (eigenvalue {lowest:.3g}), so the program is "
                "unbounded. Fix the electron count (sector 'n'), or use 'dg' or 'dqg'"
            )


def _diagonal_blocks(matrix: sparse.csr_array) -> Iterator[Array]:
    count, block = connected_components(matrix, directed=False)
    for members in np.split(np.argsort(block), np.cumsum(np.bincount(block))[: count - 1]):
        yield matrix[members][:, members].toarray()
