"""The active space of a GHF reference: spinors, with or without spin-orbit coupling."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.arrays import number_array
from pyscf_sos.methods.complex_orbitals import complex_integrals
from pyscf_sos.methods.general_space import GeneralSpace
from pyscf_sos.methods.refusals import refuse
from pyscf_sos.typing import Array


class SpinorSpace(GeneralSpace):
    """``ncore`` and ``ncas`` count spinors, and ``nelecas`` is one number."""

    _capacity, sector = 1, "n"

    def _check_reference(self, mf: Any) -> None:
        return None

    def _own_set(self, mo_coeff: Any) -> Any:
        return None if mo_coeff is None else np.asarray(mo_coeff)

    @property
    def _orbital_count(self) -> int:
        return 2 * self.mol.nao if self.mo_coeff is None else np.shape(self.mo_coeff)[1]

    @property
    def nelecas(self) -> Any:
        given = self._nelecas
        count = self.mol.nelectron - (self._ncore or 0) if given is None else np.sum(given)
        whole = isinstance(count, numbers.Real) and float(count).is_integer()
        if not whole or count < 0:
            raise ValueError(f"nelecas must be a whole number of electrons, not {given!r}")
        return int(count)

    @nelecas.setter
    def nelecas(self, value: Any) -> None:
        self._nelecas = value

    @property
    def ncore(self) -> int:
        if (count := self.mol.nelectron - self.nelecas) < 0 and self._ncore is None:
            raise ValueError(f"nelecas={self.nelecas} is too many; for an anion, give ncore too")
        return count if self._ncore is None else self._ncore

    @ncore.setter
    def ncore(self, value: int | None) -> None:
        self._ncore = value

    def _describe_space(self) -> str:
        return f"CAS ({self.nelecas}e, {self.ncas} spinors), ncore = {self.ncore}"

    def _added_electrons(self) -> float:
        return self.ncore + self.nelecas - self.mol.nelectron

    def _overlaps(self) -> Array:
        return np.asarray(self._scf.get_ovlp())[None]

    def _one_body_arrays(self, operator: Any) -> Array:
        array, nao = number_array(operator, "the operator"), self.mol.nao
        if array.shape not in ((nao, nao), (2 * nao, 2 * nao)):
            raise ValueError(
                f"the operator has shape {array.shape}; expected {(nao, nao)}, or with spin "
                f"{(2 * nao, 2 * nao)}. Give one over the active spinors as a Hamiltonian"
            )
        return (block_diag(array, array) if len(array) == nao else array)[None]

    def _integrals(self) -> Hamiltonian:
        if self.ncas % 2 or self.nelecas > self.ncas:
            raise ValueError(
                f"ncas={self.ncas} counts spinors, so it must be even, and at least "
                f"nelecas={self.nelecas}"
            )
        (active,), (density,) = self._core_and_active()[1], self._core_density()
        hcore, field = self._scf.get_hcore(), 0.0
        if self.ncore:
            field = np.subtract(*self._scf.get_jk(self.mol, density, hermi=1))
        ecore = self._scf.energy_nuc() + np.einsum("pq,qp->", hcore + 0.5 * field, density).real
        eri = complex_integrals(self._real_integrals, active.reshape(2, -1, self.ncas))
        h1 = active.conj().T @ (hcore + field) @ active
        return Hamiltonian.from_spinors(h1, eri, ecore, self.nelecas)

    make_rdm1s = refuse("spinors mix α and β; make_rdm1() has all four blocks")
