"""The data that proves an upper bound: a state, whose energy the verifier evaluates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pyscf_sos.certificate import Target, describe_sector
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array

#: The α and β electrons of an orbital's four states.
FILLINGS = ((0, 0), (1, 0), (0, 1), (1, 1))
Counts = tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Determinants:
    """Vectors over products of an α string and a β string, each with its creators in rising order.

    Attributes:
        alpha, beta: for each string, whether each orbital is filled.
        coefficients: a row for each vector, and a column for each determinant.
        pairs: the α and the β string of each determinant, in rising order. ``None`` stands for all.
        orbitals: ``(1, norb, m)``, or ``(2, norb, m)`` for α and β: the strings' orbitals, as
            combinations of the Hamiltonian's. ``None`` stands for those themselves.
    """

    alpha: Array
    beta: Array
    coefficients: Array
    pairs: Array | None = None
    orbitals: Array | None = None

    @property
    def nelec(self) -> Counts:
        return int(self.alpha[0].sum()), int(self.beta[0].sum())

    @property
    def size(self) -> int:
        """The number of orbitals."""
        return self.alpha.shape[1]

    @property
    def vectors(self) -> int:
        return len(self.coefficients)

    def __str__(self) -> str:
        count = self.coefficients.shape[1]
        return "a determinant" if count == 1 else f"a CI state of {count} determinants"


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixProduct:
    """Vectors as products of a matrix for each orbital. The last bond's index counts them.

    The creators stand in the order of the orbitals, and α before β within one.

    Attributes:
        bonds: for the bond after each orbital, rows of the α and β electrons so far, and of the
            number of states that have those.
        values: for each orbital, the elements of its :meth:`blocks`, one after the other.
        orbitals: as for :class:`Determinants`.
    """

    bonds: tuple[Array, ...]
    values: tuple[Array, ...]
    orbitals: Array | None = None

    @property
    def nelec(self) -> Counts:
        return int(self.bonds[-1][0, 0]), int(self.bonds[-1][0, 1])

    @property
    def size(self) -> int:
        """The number of orbitals."""
        return len(self.bonds)

    @property
    def vectors(self) -> int:
        return int(self.bonds[-1][0, 2])

    def dimensions(self, bond: int) -> dict[Counts, int]:
        """The states of the bond before orbital number ``bond``, by their electrons."""
        rows = self.bonds[bond - 1].tolist() if bond else [(0, 0, 1)]
        return {(alpha, beta): count for alpha, beta, count in rows}

    def shapes(self, site: int) -> Iterator[tuple[Counts, int, tuple[int, int]]]:
        """For each block, the electrons on its left, the orbital's filling, and its shape."""
        right = self.dimensions(site + 1)
        for counts, rows in self.dimensions(site).items():
            for filling in range(len(FILLINGS)):
                if columns := right.get(filled(counts, filling)):
                    yield counts, filling, (rows, columns)

    def blocks(self, site: int) -> dict[tuple[Counts, int], Array]:
        found, start = {}, 0
        for counts, filling, shape in self.shapes(site):
            end = start + shape[0] * shape[1]
            found[counts, filling], start = self.values[site][start:end].reshape(shape), end
        return found

    def __str__(self) -> str:
        widest = max(int(bond[:, 2].sum()) for bond in self.bonds)
        return f"a matrix product state with up to {widest} states at a bond"


State = Determinants | MatrixProduct


def filled(counts: Counts, filling: int) -> Counts:
    return counts[0] + FILLINGS[filling][0], counts[1] + FILLINGS[filling][1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Witness:
    """States of a sector with energies up to ``upper_bound``: one, or two for ``root=1``.

    Attributes:
        sector, nelec, norb, target: as for a :class:`Certificate`.
        states: one with all the vectors, or two that the Hamiltonian hardly couples.
        signs: if two states have the same electrons, irreps of the orbitals that tell them apart.
        method: what made the states. It is no part of the proof.
        spinors: the states have ``2 norb`` spinors in place of α orbitals, and no β electrons.
    """

    sector: str
    nelec: Counts | None
    norb: int
    upper_bound: float
    states: tuple[State, ...]
    target: Target | None = None
    signs: tuple[int, ...] = ()
    method: str = "state"
    spinors: bool = False

    def verify(
        self,
        hamiltonian: Hamiltonian,
        *,
        max_work: float | None = None,
        max_memory: float | None = None,
    ) -> float:
        """Return the upper bound that the states prove. All else is as for a certificate."""
        from pyscf_sos.verifier.entry import Check, verify_witness  # which imports this module

        return verify_witness(self, hamiltonian, Check(max_work=max_work, max_memory=max_memory))

    @property
    def nbytes(self) -> int:
        parts = [part for state in self.states for part in vars(state).values()]
        arrays = (a for part in parts for a in (part if isinstance(part, tuple) else (part,)))
        return sum(getattr(array, "nbytes", 0) for array in arrays)

    def describe_states(self) -> str:
        """The states among which the bound holds, in words."""
        return describe_sector(self.sector, self.nelec, self.target)

    def __str__(self) -> str:
        return " and ".join(map(str, self.states))

    def __repr__(self) -> str:
        return f"Witness({self}, upper_bound={self.upper_bound!r})"
