"""What the active spaces of spinors and of bands share. CASCI's own methods fit neither."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.active_space import ActiveSpace
from pyscf_sos.methods.orbitals import orthonormalised, same_spaces
from pyscf_sos.methods.refusals import Unsupported, refuse
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

_MOLECULAR = "needs the spatial orbitals of a molecule, and not spinors or a periodic cell"
#: With the copies that their checks make.
_BYTES_PER_INTEGRAL = 120


class GeneralSpace(ActiveSpace):
    """Its orbitals are a stack of matrices, each with a core and an active part."""

    #: The electrons in a full orbital.
    _capacity: int
    # These come from ``SOS``.
    _result: Callable[[], Result]
    _check_molecule: Callable[[], None]
    _given_wfnsym: Callable[[], Any]

    @abstractmethod
    def _overlaps(self) -> Array: ...

    @abstractmethod
    def _one_body_arrays(self, operator: Any) -> Array:
        """An operator over atomic orbitals, with a matrix for each set of orbitals."""

    def _stacked(self, mo_coeff: Any = None) -> Array:
        mo = np.asarray(self.mo_coeff if mo_coeff is None else mo_coeff)
        return mo.reshape(-1, *mo.shape[-2:])

    def _core_and_active(self) -> tuple[Array, Array]:
        mo = self._stacked()
        return mo[..., : self.ncore], mo[..., self.ncore : self.ncore + self.ncas]

    def _core_density(self) -> Array:
        core = self._core_and_active()[0]
        return self._capacity * core @ core.conj().swapaxes(1, 2)

    def check_sanity(self) -> Self:
        lib.StreamObject.check_sanity(self)
        if self.with_solvent is not None:
            raise Unsupported(f"a solvent {_MOLECULAR}")
        if self.frozen is not None or self.natorb:
            raise Unsupported(f"frozen or natorb {_MOLECULAR}")
        return self

    def _settle_orbitals(self) -> None:
        if self.mo_coeff is None:
            if not self._scf.converged:
                self._scf.run()
            self.mo_coeff = self._scf.mo_coeff
        self._keep_orbitals(self._own_set(self.mo_coeff))

    def _keep_orbitals(self, mo: Array) -> None:
        self.mo_coeff, overlaps = mo, self._overlaps()
        if len(stack := self._stacked()) != len(overlaps):
            raise ValueError(f"mo_coeff has {len(stack)} sets, for {len(overlaps)} k-points")
        settled = [orthonormalised(*own, self.ncore, self.ncas) for own in zip(stack, overlaps)]
        self.mo_coeff = np.reshape(settled, mo.shape)

    def _adopt_orbitals(self, stored: Array) -> None:
        if stored.shape == self.mo_coeff.shape:
            sets = zip(self._stacked(stored), self._stacked(), self._overlaps())
            if all(same_spaces(*own, self.ncore, self.ncas) for own in sets):
                self._keep_orbitals(stored)

    def get_hamiltonian(self) -> Hamiltonian:
        self._check_molecule()
        self._settle_orbitals()
        return self._integrals()

    def _check_size(self, options: Options) -> None:
        """The solve does that. The integrals alone must fit before it."""
        numbers = len(self._stacked()) ** 3 * self.ncas**4
        if (needed := _BYTES_PER_INTEGRAL * numbers / 1e6) > options.memory_limit:
            raise MemoryLimitError(
                f"the integrals of {self._describe_space()} need about {needed:.0f} MB of memory, "
                f"but max_memory is {options.memory_limit:g} MB. Choose a smaller active space"
            )

    def _wfnsym(self, algebra: str) -> None:
        if self._given_wfnsym() is not None:
            raise Unsupported(f"wfnsym {_MOLECULAR}")

    def _orbital_energies(self) -> None:
        return None

    def _over_active_orbitals(self, operator: Any) -> Hamiltonian:
        matrices, active = self._one_body_arrays(operator), self._core_and_active()[1]
        blocks = active.conj().swapaxes(1, 2) @ matrices @ active / len(active)
        n = self.ncas * len(blocks)
        h1 = np.einsum("kpq,kl->kplq", blocks, np.eye(len(blocks))).reshape(n, n)
        constant = np.einsum("kpq,kqp->", matrices, self._core_density()).real / len(active)
        return Hamiltonian.from_cderi(h1, np.zeros((1, n * (n + 1) // 2)), constant)

    def _over_atomic_orbitals(self, rdm1: Array, core_share: float) -> Array:
        active = self._core_and_active()[1]
        blocks = np.einsum("kpkq->kpq", rdm1.reshape(len(active), self.ncas, len(active), -1))
        density = core_share * self._core_density() + active @ blocks @ active.conj().swapaxes(1, 2)
        return density.reshape(*self.mo_coeff.shape[:-1], -1)

    def make_rdm1(self) -> Array:
        """The density matrix over atomic orbitals, core included, like the mean field's."""
        return self._over_atomic_orbitals(self._result().make_rdm1(), 1.0)

    def analyze(self, verbose: Any = None, **kwargs: Any) -> Any:
        """Log the bound and the natural occupations. Returns :meth:`make_rdm1`."""
        log, result = logger.new_logger(self, verbose), self._result()
        log.note("%s, status %s", result.certificate, result.status)
        log.note("Natural occ %s", np.linalg.eigvalsh(result.make_rdm1())[::-1])
        return self.make_rdm1()

    density_fit = sfx2c1e = x2c = x2c1e = refuse("apply that to the mean field, before SOS")
    as_scanner = refuse(f"a scanner {_MOLECULAR}")
    cas_natorb = cas_natorb_ = canonicalize = canonicalize_ = get_fock = sort_mo = refuse(
        f"this method of CASCI {_MOLECULAR}; set mo_coeff yourself"
    )
    get_h1eff = h1e_for_cas = get_h2eff = get_h1cas = get_h2cas = refuse(
        "get_hamiltonian() gives the integrals of spinors and of a periodic cell"
    )
    estimate_ionization_energies = estimate_orbital_entropies = refuse(
        f"this estimate {_MOLECULAR}"
    )
    bound_occupation = bound_spin_correlation = refuse(
        f"a group of orbitals {_MOLECULAR}; give the operator to bound_expectation"
    )
