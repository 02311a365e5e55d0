"""The active space of a mean-field object, and its Hamiltonian."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyscf import ao2mo, df, gto, lib, scf
from pyscf.mcscf import addons, casci, casci_symm

from pyscf_sos.hamiltonian import Hamiltonian, electron_pair, labelled
from pyscf_sos.integrals.arrays import narrowed
from pyscf_sos.integrals.irreps import orbital_irreps
from pyscf_sos.methods.complex_orbitals import complex_integrals
from pyscf_sos.methods.orbitals import (
    check_orbitals,
    orthonormalised,
    same_spaces,
    spatial_orbitals,
)
from pyscf_sos.molecules.recording import recorded_molecule
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class ReactionField:
    """The solvent's energy to first order about a density: ``constant + potential · density``."""

    potential: Array
    constant: float

    @classmethod
    def of(cls, solvent: Any, density: Array) -> ReactionField:
        """The field of a PySCF solvent model, which responds to ``density`` unless it is frozen."""
        if not solvent.frozen:
            with lib.temporary_env(solvent, e=None, v=None):  # these stay the mean field's
                energy, potential = solvent.kernel(density)
        else:
            if solvent.v is None:
                solvent.e, solvent.v = solvent.kernel(density)
            energy, potential = solvent.e, solvent.v
        if hasattr(solvent, "get_cds"):  # SMD's cavity, dispersion and solvent structure
            energy = energy + np.ravel(solvent.get_cds())[0]
        potential = np.array(potential)
        return cls(potential=potential, constant=float(energy - np.vdot(potential, density)))

    def energy(self, density: Array) -> float:
        return self.constant + float(np.vdot(self.potential, density))


class ActiveSpace(casci.CASBase):
    """The part of a CASCI object that makes the integrals.

    Attributes:
        with_df, with_solvent: by default those of the mean field.
        reaction_field: the solvent's term in ``get_hamiltonian()``.
    """

    _keys = {"with_df", "with_solvent", "reaction_field"}

    def __init__(self, mf: Any, ncas: int | None, nelecas: Any, ncore: int | None) -> None:
        mf = scf.RHF(mf) if isinstance(mf, gto.Mole) else mf
        self._check_reference(mf)
        if ncas is not None and nelecas is None:
            raise ValueError("an active space needs nelecas as well as ncas")
        self.mol, self._scf = mf.mol, mf
        self.verbose, self.stdout, self.max_memory = mf.verbose, mf.stdout, mf.max_memory
        self.ncas, self.nelecas, self.ncore = ncas, nelecas, ncore
        self.with_df = mf.with_df if isinstance(getattr(mf, "with_df", None), df.DF) else None
        self.with_solvent: Any = getattr(mf, "with_solvent", None)
        self.reaction_field: ReactionField | None = None
        self.frozen, self.extrasym = None, None
        self.mo_coeff, self.mo_occ = self._own_set(mf.mo_coeff), None
        self.mo_energy: Array | None = None

    def _check_reference(self, mf: Any) -> None:
        if not isinstance(mf, scf.hf.SCF):
            raise TypeError(f"SOS needs a PySCF mean-field object, not {type(mf).__name__}")
        if not isinstance(mf, (scf.hf.RHF, scf.uhf.UHF)):
            raise NotImplementedError(
                f"SOS does not support {type(mf).__name__}; use RHF, ROHF, UHF, GHF or their "
                "Kohn-Sham forms, or give its integrals to Hamiltonian.from_spinors"
            )

    def _own_set(self, mo_coeff: Any) -> Any:
        """The orbitals as ``mo_coeff`` keeps them."""
        return spatial_orbitals(mo_coeff)

    def _describe_space(self) -> str:
        return "CAS ({}e+{}e, {}o), ncore = {}".format(*self.nelecas, self.ncas, self.ncore)

    def _added_electrons(self) -> float:
        return 2 * self.ncore + sum(self.nelecas) - self.mol.nelectron

    @property
    def _orbital_count(self) -> int:
        return self.mol.nao if self.mo_coeff is None else self.mo_coeff.shape[1]

    @property
    def ncas(self) -> int:
        if self._ncas is not None:
            return self._ncas
        return self._orbital_count - self.ncore

    @ncas.setter
    def ncas(self, value: int | None) -> None:
        if value is not None and not (isinstance(value, numbers.Integral) and value > 0):
            raise ValueError(f"ncas must be a positive whole number, not {value!r}")
        self._ncas = value

    @property
    def nelecas(self) -> Any:
        alpha, beta = getattr(self._scf, "nelec", None) or self.mol.nelec
        if self._nelecas is None:
            return alpha - (self._ncore or 0), beta - (self._ncore or 0)
        if np.ndim(self._nelecas):
            return tuple(self._nelecas)
        if (self._nelecas - alpha + beta) % 2:
            raise ValueError(f"nelecas={self._nelecas} electrons cannot have spin {alpha - beta}")
        return (self._nelecas + alpha - beta) // 2, (self._nelecas - alpha + beta) // 2

    @nelecas.setter
    def nelecas(self, value: Any) -> None:
        self._nelecas = value

    @property
    def ncore(self) -> int:
        if self._ncore is not None and np.ndim(self._nelecas):
            return self._ncore  # an ion may have the core and the orbitals of the neutral molecule
        electrons = self.mol.nelectron - sum(self.nelecas)
        if electrons < 0 or electrons % 2 or self._ncore not in (None, electrons // 2):
            raise ValueError(
                f"nelecas={self.nelecas} leaves {electrons} of the {self.mol.nelectron} electrons, "
                "which cannot fill the core orbitals in pairs. For an ion in these orbitals, give "
                "ncore, and nelecas as a pair"
            )
        return int(electrons // 2)

    @ncore.setter
    def ncore(self, value: int | None) -> None:
        self._ncore = value

    def check_sanity(self) -> Self:
        lib.StreamObject.check_sanity(self)
        electron_pair(self.nelecas, self.ncas)
        if self.mo_coeff is not None:
            mo = spatial_orbitals(self.mo_coeff)
            check_orbitals(mo, self._scf.get_ovlp(), self.ncore, self.ncas)
        return self

    def reset(self, mol: Any = None) -> Self:
        """Forget the orbitals, as after a change of geometry."""
        self.mol = self.mol if mol is None else mol
        for part in (self._scf, self.with_df, self.with_solvent):
            if part is not None:
                part.reset(mol)
        self.mo_coeff, self.reaction_field, self._scf.converged = None, None, False
        return self

    def _settle_orbitals(self) -> None:
        """Make ``mo_coeff`` orthonormal. If there is none, take the mean field's."""
        if self.mo_coeff is None:
            if not self._scf.converged:
                self._scf.run()
            self.mo_coeff = self._scf.mo_coeff
        self.mo_coeff = narrowed(spatial_orbitals(self.mo_coeff))
        electron_pair(self.nelecas, self.ncas)
        self.mo_coeff = orthonormalised(self.mo_coeff, self._scf.get_ovlp(), self.ncore, self.ncas)
        # NEVPT2 and its like copy the attributes, and need these to get as far as their refusal.
        self.__dict__.update(ncas=self.ncas, nelecas=self.nelecas)

    def _adopt_orbitals(self, stored: Array) -> None:
        """Take these if they span the same core and active space."""
        spaces = self._scf.get_ovlp(), self.ncore, self.ncas
        if same_spaces(stored, self.mo_coeff, *spaces):
            self.mo_coeff = orthonormalised(stored, *spaces)

    def _orbital_energies(self) -> Array | None:
        return np.einsum("pi,pi->i", self.mo_coeff.conj(), self.get_fock() @ self.mo_coeff).real

    def _field(self) -> ReactionField | None:
        """The solvent of the last solve, or before that the one around the mean field."""
        if self.with_solvent is None:
            return None
        if self.reaction_field is None:
            mf = self._scf
            density = mf.get_init_guess() if mf.mo_occ is None else mf.make_rdm1()
            density = np.array(density, ndmin=3).sum(axis=0)
            self.reaction_field = ReactionField.of(self.with_solvent, density)
        return self.reaction_field

    def get_hcore(self, mol: Any = None) -> Array:
        hcore, field = self._scf.get_hcore(mol), self._field()
        return hcore if field is None else hcore + field.potential

    def get_h1eff(
        self, mo_coeff: Array | None = None, ncas: int | None = None, ncore: int | None = None
    ) -> tuple[Array, float]:
        h1, ecore = casci.h1e_for_cas(self, mo_coeff, ncas, ncore)
        field = self._field()
        return h1, ecore if field is None else ecore + field.constant

    h1e_for_cas = get_h1eff

    def get_jk(self, mol: Any, dm: Array, hermi: int = 1, *args: Any, **kwargs: Any) -> Any:
        if self.with_df is None:
            return self._scf.get_jk(mol, dm, hermi, *args, **kwargs)
        return self.with_df.get_jk(dm, hermi, *args, **kwargs)

    def _active(self, mo_coeff: Array | None) -> Array:
        mo = self.mo_coeff if mo_coeff is None else mo_coeff
        return mo if mo.shape[1] == self.ncas else mo[:, self.ncore : self.ncore + self.ncas]

    def get_h2eff(self, mo_coeff: Array | None = None) -> Array:
        if np.iscomplexobj(active := self._active(mo_coeff)):
            return complex_integrals(self._real_integrals, active[None])
        return self._real_integrals(active)

    def _real_integrals(self, orbitals: Array) -> Array:
        if self.with_df is not None:
            return self.with_df.ao2mo(orbitals)
        source = self.mol if getattr(self._scf, "_eri", None) is None else self._scf._eri
        if np.iscomplexobj(source):
            raise ValueError("mf._eri is complex; give such integrals to pyscf_sos.Hamiltonian")
        return ao2mo.full(source, orbitals, max_memory=self.max_memory)

    def get_hamiltonian(self) -> Hamiltonian:
        """The active-space Hamiltonian in ``mo_coeff``, to which the certificate refers."""
        self._settle_orbitals()
        if np.ndim(hcore := self.get_hcore()) != 2:
            raise NotImplementedError(
                "get_hcore depends on spin; pass such integrals to pyscf_sos.Hamiltonian and solve"
            )
        if np.iscomplexobj(self.mo_coeff) or np.iscomplexobj(hcore):
            return self._integrals()
        irreps = orbital_irreps(self.mol, self._active(None), self._scf.get_ovlp())
        ham = labelled(self._integrals(), irreps)
        ham.molecule = recorded_molecule(self, hcore)
        return ham

    def _integrals(self) -> Hamiltonian:
        h1, ecore = self.get_h1eff(self.mo_coeff)
        active = self._active(None)
        if self.with_df is None or np.iscomplexobj(active):
            return Hamiltonian(h1, self.get_h2eff(), ecore, self.nelecas)
        factors = np.empty((self.with_df.get_naoaux(), self.ncas * (self.ncas + 1) // 2))
        done = 0
        for packed in self.with_df.loop(blksize=64):
            factors[done : done + len(packed)] = lib.pack_tril(
                active.T @ lib.unpack_tril(packed) @ active
            )
            done += len(packed)
        return Hamiltonian.from_cderi(h1, factors, ecore, self.nelecas)

    def _eig(self, matrix: Array, start: Any = None, stop: Any = None, orbsym: Any = None) -> Any:
        """PySCF's hook for natural and canonical orbitals, which must keep their irreps."""
        return super()._eig(matrix) if orbsym is None else casci_symm.eig(matrix, orbsym)

    def sort_mo_by_irrep(
        self, cas_irrep_nocc: Any, cas_irrep_ncore: Any = None, mo_coeff: Any = None, s: Any = None
    ) -> Array:
        mo = self.mo_coeff if mo_coeff is None else mo_coeff
        return addons.sort_mo_by_irrep(self, mo, cas_irrep_nocc, cas_irrep_ncore, s)
