"""The irrep that an ``SOS`` object is asked for, by ``wfnsym`` or by ``mf.irrep_nelec``."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from pyscf import lib, symm

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.active_space import ActiveSpace
from pyscf_sos.methods.reference import (
    Reference,
    approximate_irreps,
    are_canonical,
    has_irreps,
    imposed_irrep,
    pyscf_irrep,
)
from pyscf_sos.methods.refusals import irrep_to_select
from pyscf_sos.methods.state_warnings import ignored_irrep_nelec, lost_in_subgroup, other_than_pyscf
from pyscf_sos.result import Result
from pyscf_sos.typing import Array


class StateChoice(ActiveSpace):
    """An active space that knows which irrep is meant.

    The reference determinant is read along with the orbitals. So the mean field may go on to
    another ``irrep_nelec``, and this object keeps its state.
    """

    algebra: str
    wfnsym: int | str | None = None

    def __init__(self, mf: Any, ncas: int | None, nelecas: Any, ncore: int | None) -> None:
        super().__init__(mf, ncas, nelecas, ncore)
        self._reference = None if self._scf.mo_occ is None else Reference.of(self._scf)

    def reset(self, mol: Any = None) -> Self:
        self._reference = None
        return super().reset(mol)

    def _settle_orbitals(self) -> None:
        super()._settle_orbitals()
        if not has_irreps(self.mol):
            self._reference = None
        elif self._reference is None or are_canonical(self._scf, self._active(None)):
            self._reference = Reference.of(self._scf)

    def _given_wfnsym(self) -> int | str | None:
        return getattr(self.fcisolver, "wfnsym", None) if self.wfnsym is None else self.wfnsym

    def _active_irreps(self) -> Array | None:
        return approximate_irreps(self.mol, self._active(None), self._scf.get_ovlp())

    def _wfnsym(self, algebra: str) -> int | str | None:
        """The ``wfnsym`` of a solve in the settled orbitals."""
        if (given := self._given_wfnsym()) is None:
            return None if self._obstacle(algebra) else imposed_irrep(self._reference, self.nelecas)
        if (wfnsym := irrep_to_select(given, self.mol)) is not None and (
            self._active_irreps() is None
        ):
            raise ValueError(
                f"wfnsym={wfnsym!r} needs active orbitals that each have an irrep of "
                f"{self.mol.groupname}, and these do not. symm.symmetrize_space adapts them"
            )
        return wfnsym

    def _obstacle(self, algebra: str) -> str | None:
        """Why an irrep that ``irrep_nelec`` asks for cannot be selected."""
        if imposed_irrep(self._reference, self.nelecas) is None:
            return None
        if algebra == "spin-free":
            return "algebra 'spin-free' has no 2-RDM"
        return "the active orbitals have no irreps" if self._active_irreps() is None else None

    def get_hamiltonian(self) -> Hamiltonian:
        ham = super().get_hamiltonian()
        if ham.orbsym is None and self._wfnsym(self.algebra) is not None:
            # The integrals break the irreps by more than rounding, which the verifier charges.
            ham.orbsym, ham._point_group = self._active_irreps(), self.mol.groupname
        return ham

    def cas_natorb(self, mo_coeff: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Like CASCI's. If an irrep is selected, the natural orbitals keep theirs."""
        mo = self.mo_coeff if mo_coeff is None else mo_coeff
        if mo is not None and not hasattr(mo, "orbsym") and self._wfnsym(self.algebra) is not None:
            mol, overlap = self.mol, self._scf.get_ovlp()
            ids = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, mo, overlap, check=False)
            mo = lib.tag_array(mo, orbsym=np.asarray(ids))
        return super().cas_natorb(mo, *args, **kwargs)

    def _state_warnings(self, ham: Hamiltonian, result: Result) -> list[str]:
        given, target = self._given_wfnsym(), result.certificate.target
        found = [lost_in_subgroup(given, target), result.mixed and result.describe_mixture()]
        if given is None and (cause := self._obstacle(self.algebra)):
            found.append(ignored_irrep_nelec(cause))
        elif target is None and ham.orbsym is not None:
            known = self._reference if are_canonical(self._scf, self._active(None)) else None
            irrep = pyscf_irrep(known, ham.orbsym, self.nelecas)
            theirs = Target(irrep=irrep, orbsym=tuple(ham.orbsym.tolist()), group=ham._point_group)
            found.append(other_than_pyscf(result, theirs))
        return [message for message in found if message]
