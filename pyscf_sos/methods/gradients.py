"""Refuses the nuclear gradients that PySCF would get wrong for a selected irrep or root."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import ao2mo

from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

#: In Hartree per radian. Against finite differences, a force is off by up to a tenth of the slope
#: per Bohr, so this leaves a ninth of the force at which geometry optimisers stop.
_NEGLIGIBLE_SLOPE = 5e-4


def check_gradient(mc: Any, mo_coeff: Any, ci: Any) -> None:
    """PySCF takes the energy to be invariant under rotations among the active orbitals.

    The blocks of an algebra are. Inequalities are stated in particular orbitals, so if they bind,
    the gradient lacks the response of those orbitals to the geometry.
    """
    states = ci if isinstance(ci, list | tuple) else [ci]
    if all(not isinstance(s, Result) or s.certificate.inequalities is None for s in states):
        return
    if (slope := float(np.abs(active_slopes(mc, mo_coeff, ci)).max())) > _NEGLIGIBLE_SLOPE:
        raise Unsupported(
            "no analytic gradient for this wfnsym, irrep_nelec or root: the inequalities that "
            "select the state bind, so the energy changes under rotations among the active "
            f"orbitals ({slope:.1e} Hartree per radian), which PySCF's gradient leaves out. "
            "A stronger algebra may remove that. The lowest state of a spin needs no selection"
        )


def active_slopes(mc: Any, mo_coeff: Any, ci: Any) -> Array:
    """The derivatives of the energy by the angles between active orbitals."""
    dm1, dm2 = mc.fcisolver.make_rdm12(ci, mc.ncas, mc.nelecas)
    eri = ao2mo.restore(1, mc.get_h2eff(mo_coeff), mc.ncas)
    fock = mc.get_h1eff(mo_coeff)[0] @ dm1 + np.tensordot(eri, dm2, ((1, 2, 3), (1, 2, 3)))
    return 2 * (fock - fock.T)
