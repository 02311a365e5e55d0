"""The Hartree-Fock determinant of a bare ``Hamiltonian``."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from scipy import sparse

from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored, is_sparse
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.typing import Array
from pyscf_sos.variational.integrals import Electrons

_CYCLES, _SHIFTED_CYCLES, _ROUGH_CYCLES = 50, 200, 15
_FACTORS_AT_A_TIME = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Determinant:
    """A state whose energy is an upper bound, whether or not its orbitals have converged.

    Attributes:
        orbitals: the columns for α and for β, ``(2, n, n)``, the occupied ones first.
    """

    energy: float
    orbitals: Array
    nelec: Electrons

    @property
    def rdm1s(self) -> Array:
        occupied = (columns[:, :count] for columns, count in zip(self.orbitals, self.nelec))
        return np.array([columns @ columns.conj().T for columns in occupied])


class MeanField:
    """The Coulomb and exchange potentials of a Hamiltonian, in whichever form it is stored.

    Attributes:
        unit: a power of two near the couplings, in which PySCF's thresholds make sense.
        largest: no integral is larger.
    """

    def __init__(self, ham: Hamiltonian) -> None:
        self._ham = ham
        if ham.cderi is not None:
            interaction = largest(ham.cderi) ** 2
        elif is_sparse(ham):
            interaction = largest(*eris_as_stored(ham))
        elif ham.pair_matrix is not None:
            interaction = largest(ham.pair_matrix)
        else:
            interaction = largest(*self._eris)
        summed = 0.0 if ham.cderi is None else largest(np.einsum("lp,lp->p", ham.cderi, ham.cderi))
        self.largest = max(interaction, summed, largest(ham.h1))
        hopping = largest(ham.h1s * (1 - np.eye(ham.norb)))
        self.unit = math.ldexp(1.0, math.frexp(max(interaction, hopping) or largest(ham.h1))[1])

    def potentials(self, rdm1s: Array) -> Array:
        """For 1-RDMs ``<q† p>``."""
        ham, rdm1s = self._ham, rdm1s.conj()
        if np.iscomplexobj(rdm1s) and not is_sparse(ham):
            return self._dense_potentials(rdm1s)
        if ham.cderi is not None:
            coulomb, exchange = _factored_fields(ham.cderi, rdm1s)
        elif is_sparse(ham):
            return self._sparse_potentials(rdm1s.reshape(2, -1)).reshape(rdm1s.shape)
        elif ham.pair_matrix is not None:
            coulomb, exchange = scf.hf.dot_eri_dm(ham.pair_matrix, rdm1s, hermi=1)
        else:
            return self._dense_potentials(rdm1s)
        return coulomb.sum(axis=0) - exchange

    @cached_property
    def _eris(self) -> tuple[Array, Array, Array]:
        return self._ham.eris

    def _dense_potentials(self, rdm1s: Array) -> Array:
        alpha, mixed, beta = self._eris
        others = np.tensordot(mixed, rdm1s[1]), np.tensordot(rdm1s[0], mixed)
        return np.array(
            [
                np.tensordot(same, own) - np.einsum("psrq,rs->pq", same, own) + other
                for same, own, other in zip((alpha, beta), rdm1s, others)
            ]
        )

    def _sparse_potentials(self, flat: Array) -> Array:
        mixed, (alpha, beta) = eris_as_stored(self._ham)[1].matrix, self._same_spin
        return np.array([alpha @ flat[0] + mixed @ flat[1], beta @ flat[1] + flat[0] @ mixed])

    @cached_property
    def _same_spin(self) -> list[sparse.csr_array]:
        return [(v - v.transpose(0, 3, 2, 1)).matrix for v in eris_as_stored(self._ham)[::2]]

    def energy(self, rdm1s: Array) -> float:
        halfway = self._ham.h1s + 0.5 * self.potentials(rdm1s)
        return self._ham.ecore + float(np.vdot(halfway, rdm1s).real)


def hartree_fock(ham: Hamiltonian, nelec: Electrons, rough: bool = False) -> Determinant:
    """The lowest determinant among the iterates of PySCF's SCF.

    It has ``S = |S_z|``, unless the integrals depend on spin.

    Args:
        rough: take a few steps from one start.
    """
    if nelec[0] < nelec[1] and not ham.spin_dependent:
        return replace(hartree_fock(ham, nelec[::-1], rough), nelec=nelec)
    search = _Search(ham, nelec)
    uniform = np.multiply.outer(np.divide(nelec, ham.norb), np.eye(ham.norb))
    if rough:
        search.run(uniform, _ROUGH_CYCLES)
    else:
        in_order = np.array([np.diag(np.arange(ham.norb) < count) for count in nelec], dtype=float)
        converged = [search.run(start, _CYCLES) for start in (uniform, in_order)]
        if not all(converged):
            search.run(search.lowest().rdm1s, _SHIFTED_CYCLES, level_shift=0.5)
    return search.lowest()


def fileless(method: type, mol: gto.Mole) -> Any:
    """An SCF object without the temporary file that PySCF would open, and a kill would leave."""
    with lib.temporary_env(scf.hf, MUTE_CHKFILE=True):
        return method(mol)


class _Search:
    """Runs SCFs, and keeps the lowest of their iterates."""

    def __init__(self, ham: Hamiltonian, nelec: Electrons) -> None:
        self._ham, self._nelec, self._field = ham, nelec, MeanField(ham)
        self._energy, self._orbitals = math.inf, np.array([np.eye(ham.norb)] * 2)

    def run(self, rdm1s: Array, cycles: int, level_shift: float = 0.0) -> bool:
        """Whether the SCF from these densities converged."""
        ham, field = self._ham, self._field
        if all(count in (0, ham.norb) for count in self._nelec):
            return True  # there is only one determinant
        mol = gto.M(verbose=0)
        mol.nelectron, mol.spin = sum(self._nelec), self._nelec[0] - self._nelec[1]
        mf = fileless(scf.uhf.UHF if ham.spin_dependent else scf.rohf.ROHF, mol)
        # PySCF's UHF takes one core Hamiltonian, so that of β enters with the potential.
        extra = ham.h1s - ham.h1s[0]
        mf.get_hcore = lambda *_: ham.h1s[0] / field.unit
        mf.get_ovlp = lambda *_: np.eye(ham.norb)
        mf.get_veff = lambda _, dm, *__, **___: (field.potentials(dm) + extra) / field.unit
        mf.energy_tot = lambda dm, h1, veff: (
            np.vdot(h1 + 0.5 * (veff + extra / field.unit), dm).real
        )
        mf.set(max_cycle=cycles, level_shift=level_shift, conv_check=False)
        mf.callback = self._keep_lowest
        with suppress(np.linalg.LinAlgError):  # DIIS may turn singular; earlier iterates count
            mf.kernel(rdm1s.astype(complex) if ham.is_complex else rdm1s)
        return bool(mf.converged)

    def _keep_lowest(self, state: dict[str, Any]) -> None:
        if state["e_tot"] < self._energy:
            n = self._ham.norb
            orbitals = np.broadcast_to(state["mo_coeff"], (2, n, n))
            order = np.argsort(-np.broadcast_to(state["mo_occ"], (2, n)), kind="stable")
            self._energy = state["e_tot"]
            self._orbitals = np.take_along_axis(orbitals, order[:, None, :], axis=2)

    def lowest(self) -> Determinant:
        state = Determinant(energy=math.nan, orbitals=self._orbitals, nelec=self._nelec)
        return replace(state, energy=self._field.energy(state.rdm1s))


def _factored_fields(cderi: Array, rdm1s: Array) -> tuple[Array, Array]:
    n = rdm1s.shape[-1]
    coulomb, exchange = np.zeros((2, 2, n, n))
    for start in range(0, len(cderi), _FACTORS_AT_A_TIME):
        factors = lib.unpack_tril(cderi[start : start + _FACTORS_AT_A_TIME])
        for spin, density in enumerate(rdm1s):
            coulomb[spin] += np.tensordot(np.tensordot(factors, density), factors, 1)
            exchange[spin] += factors.reshape(-1, n).T @ (density @ factors).reshape(-1, n)
    return coulomb, exchange
