"""The active space of a periodic reference: some bands, at every point of its mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.arrays import number_array
from pyscf_sos.methods import periodic
from pyscf_sos.methods.general_space import GeneralSpace
from pyscf_sos.methods.refusals import refuse
from pyscf_sos.typing import Array


class BandSpace(GeneralSpace):
    """``ncore``, ``ncas`` and ``nelecas`` are those of one cell, and so is every energy.

    The Hamiltonian is that of the supercell over the number of cells. Its orbital
    ``k · ncas + m`` is active band ``m`` at point ``k``.
    """

    _capacity = 2

    def _check_reference(self, mf: Any) -> None:
        periodic.check_reference(mf)

    def _own_set(self, mo_coeff: Any) -> Any:
        """Of unrestricted orbitals the α set, and only the bands that all points have."""
        if mo_coeff is None:
            return None
        depth = 3 if periodic.has_mesh(self._scf) else 2
        if _depth(mo_coeff) > depth:
            mo_coeff = mo_coeff[0]
        if depth == 2:
            return np.asarray(mo_coeff)
        # PySCF pads the bands that it removes as dependent with zeros.
        count = min(int(np.any(own, axis=0).sum()) for own in mo_coeff)
        return np.array([np.asarray(own)[:, :count] for own in mo_coeff])

    @property
    def _cells(self) -> int:
        return len(periodic.points_of(self._scf))

    @property
    def _orbital_count(self) -> int:
        return self.mol.nao if self.mo_coeff is None else self._own_set(self.mo_coeff).shape[-1]

    @property
    def nelecas(self) -> Any:
        """α and β. They are fractions where the supercell's do not divide among its cells."""
        counts = (count / self._cells for count in self._active_electrons())
        return tuple(int(count) if count.is_integer() else count for count in counts)

    @nelecas.setter
    def nelecas(self, value: Any) -> None:
        self._nelecas = value

    def _active_electrons(self) -> tuple[int, int]:
        """Those of the supercell."""
        (alpha, beta), cells = periodic.electrons_of(self._scf), self._cells
        if self._nelecas is None:
            return alpha - cells * (self._ncore or 0), beta - cells * (self._ncore or 0)
        counts = cells * np.asarray(self._nelecas, dtype=float)
        if not counts.ndim:
            counts = (counts + np.array([alpha - beta, beta - alpha])) / 2
        if counts.shape != (2,) or not np.allclose(counts, np.rint(counts), rtol=0, atol=1e-8):
            raise ValueError(
                f"nelecas={self._nelecas} in each of {cells} cells gives no whole numbers of α and "
                f"β electrons. The mean field has {alpha} and {beta}"
            )
        return round(counts[0]), round(counts[1])

    @property
    def ncore(self) -> int:
        if self._ncore is not None and np.ndim(self._nelecas):
            return self._ncore
        rest = sum(periodic.electrons_of(self._scf)) - sum(self._active_electrons())
        count, odd = divmod(rest, 2 * self._cells)
        if count < 0 or odd or self._ncore not in (None, count):
            raise ValueError(
                f"nelecas={self.nelecas} leaves {rest / self._cells:g} electrons a cell, which "
                "cannot fill the core bands. For a charged supercell, give ncore, and nelecas as "
                "a pair"
            )
        return count

    @ncore.setter
    def ncore(self, value: int | None) -> None:
        self._ncore = value

    def _describe_space(self) -> str:
        return f"{super()._describe_space()}, in each of {self._cells} cells"

    def _added_electrons(self) -> float:
        own = 2 * self.ncore * self._cells + sum(self._active_electrons())
        return own - sum(periodic.electrons_of(self._scf))

    def _overlaps(self) -> Array:
        return np.reshape(self._scf.get_ovlp(), (self._cells, self.mol.nao, -1))

    def _one_body_arrays(self, operator: Any) -> Array:
        array, shape = number_array(operator, "the operator"), self._overlaps().shape
        if array.shape not in (shape, shape[1:] * (shape[0] == 1)):
            raise ValueError(
                f"the operator has shape {array.shape}; expected {shape}, a matrix for each point. "
                "Give one over the active bands as a Hamiltonian"
            )
        return array.reshape(shape)

    def _integrals(self) -> Hamiltonian:
        about = self._core_density(), self._core_and_active()[1], self._active_electrons()
        return periodic.hamiltonian_of_a_cell(self._scf, self.ncore, *about)

    def make_rdm1s(self) -> tuple[Array, ...]:
        """The α and β density matrices over atomic orbitals, core included."""
        return tuple(self._over_atomic_orbitals(own, 0.5) for own in self._result().make_rdm1s())

    bound_dipole = refuse("a periodic cell has no dipole operator")


def _depth(nested: Any) -> int:
    return nested.ndim if isinstance(nested, np.ndarray) else 1 + _depth(nested[0])
