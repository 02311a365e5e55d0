"""The methods of ``SOS`` that read estimates from the RDMs. None of them is a bound."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from pyscf import ao2mo
from pyscf.data.nist import HARTREE2EV
from pyscf.lib import logger

from pyscf_sos.estimates.entropy import orbital_entropies
from pyscf_sos.estimates.koopmans import ionizations, koopmans_matrices
from pyscf_sos.estimates.representability import three_index_violation
from pyscf_sos.integrals.arrays import real_array
from pyscf_sos.methods.orbitals import OUTSIDE_WEIGHT
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.methods.state_choice import StateChoice
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

_SPINS = ("alpha", "beta")


class Estimates(StateChoice):
    """Each method needs a finished solve, with an algebra that determines the 2-RDM."""

    @abstractmethod
    def _result(self) -> Result: ...

    def _real_result(self) -> Result:
        result = self._result()
        if np.iscomplexobj(self.mo_coeff) or np.iscomplexobj(result.make_rdm1()):
            raise Unsupported("these estimates need real orbitals and integrals")
        return result

    def estimate_ionization_energies(self, spin: str | None = None) -> tuple[Array, Array]:
        """Vertical ionisation energies by the extended Koopmans theorem. They are no bounds.

        Args:
            spin: ``"alpha"`` or ``"beta"``, that of the removed electron. By default both, but
                only one if there are as many electrons of each.

        Returns:
            The energies in Hartree in ascending order, for the core and the active orbitals, and
            their pole strengths. Weak roots are left out, since relaxed RDMs do not determine them.
        """
        if spin is not None and not (isinstance(spin, str) and spin in _SPINS):
            raise ValueError(f"spin must be 'alpha', 'beta' or None, not {spin!r}")
        result = self._real_result()
        rdms = result.make_rdm12s()
        matrices = self._koopmans_matrices(*rdms)
        rdm_error = max(result.violation, three_index_violation(*rdms))
        balanced = self.nelecas[0] == self.nelecas[1] or result.sector in ("n", "fock")
        spins = [spin] if spin else _SPINS[:1] if balanced else _SPINS
        roots = sorted(
            (energy, strength, name)
            for name in spins
            for energy, strength in zip(*ionizations(*matrices[name], rdm_error))
        )
        logger.note(self, "Extended Koopmans ionization energies (each an estimate, not a bound)")
        for energy, strength, name in roots:
            figures = energy, energy * HARTREE2EV, strength, name
            logger.note(self, "%12.6f Hartree %10.3f eV  pole strength %.3f  %s", *figures)
        return np.array([root[0] for root in roots]), np.array([root[1] for root in roots])

    def estimate_orbital_entropies(self, orbitals: Any = None) -> Array:
        """One-orbital entropies, between 0 and ``ln 4``. They are no bounds.

        Args:
            orbitals: normalised columns over atomic orbitals that lie in the active space, such as
                localised ones. By default the active orbitals of ``mo_coeff``.
        """
        dm1s, (_, opposite, _) = self._real_result().make_rdm12s()
        columns = np.eye(self.ncas) if orbitals is None else self._in_active_space(orbitals)
        entropies = orbital_entropies(dm1s, opposite, columns)
        shown = " ".join(f"{entropy:.4f}" for entropy in entropies)
        logger.note(self, "One-orbital entropies (each an estimate, not a bound): %s", shown)
        return entropies

    def _koopmans_matrices(self, dm1s: Any, dm2s: Any) -> dict[str, tuple[Array, Array]]:
        mo = np.asarray(self.mo_coeff[:, : self.ncore + self.ncas])
        core, active = np.hsplit(mo, [self.ncore])
        densities = np.array([core @ core.T, *(active @ dm1 @ active.T for dm1 in dm1s)])
        coulomb, exchange = (mo.T @ part @ mo for part in self.get_jk(self.mol, densities))
        core_fock = mo.T @ self.get_hcore() @ mo + 2 * coulomb[0] - exchange[0]
        focks = core_fock + coulomb[1] + coulomb[2] - exchange[1:]
        eri = self._mixed_eri((mo, active, active, active))
        same, opposite, other = dm2s
        by_first_spin = same + opposite, other + opposite.transpose(2, 3, 0, 1)
        return {
            name: koopmans_matrices(core_fock, fock, eri, dm1, dm2)
            for name, fock, dm1, dm2 in zip(_SPINS, focks, dm1s, by_first_spin)
        }

    def _mixed_eri(self, orbitals: tuple[Array, ...]) -> Array:
        """``(pq|rs)`` over four sets of orbitals, from the same source as the Hamiltonian's."""
        if self.with_df is not None:
            eri = self.with_df.ao2mo(orbitals, compact=False)
        else:
            source = self.mol if getattr(self._scf, "_eri", None) is None else self._scf._eri
            eri = ao2mo.general(source, orbitals, compact=False, max_memory=self.max_memory)
        return eri.reshape([mo.shape[1] for mo in orbitals])

    def _in_active_space(self, orbitals: Any) -> Array:
        """The coefficients over the active orbitals, of columns over atomic orbitals."""
        columns, overlap = real_array(orbitals, "orbitals"), self._scf.get_ovlp()
        if columns.shape[:1] != (len(overlap),) or columns.ndim > 2:
            raise ValueError(
                f"orbitals must be columns over the {len(overlap)} atomic orbitals, not an array "
                f"of shape {columns.shape}"
            )
        columns = columns.reshape(len(overlap), -1)
        coefficients = self._active(None).T @ overlap @ columns
        norms = np.einsum("pk,pk->k", columns, overlap @ columns)
        inside = np.einsum("pk,pk->k", coefficients, coefficients)
        for index, (norm, weight) in enumerate(zip(norms, inside)):
            if abs(norm - 1) > 1e-3:  # more than the rounding of a text file
                raise ValueError(f"orbital {index} is not normalised: its square is {norm:.4g}")
            if norm - weight > OUTSIDE_WEIGHT:
                raise ValueError(
                    f"orbital {index} has {norm - weight:.1e} of its weight outside the active "
                    "space, to which entropies are limited"
                )
        return coefficients / np.sqrt(inside)
