"""What ``mc.SOS()`` takes from a CASCI or CASSCF object."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import df, mcscf
from pyscf.mcscf import casci

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.methods.options import SOLVER_OPTIONS, settings
from pyscf_sos.methods.reference import approximate_irreps, has_irreps
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.methods.state import DensityReader, StateReader
from pyscf_sos.pipeline.options import Options
from pyscf_sos.pipeline.targets import target_for
from pyscf_sos.result import Result
from pyscf_sos.typing import Array
from pyscf_sos.variational.determinants import irreps
from pyscf_sos.variational.own_states import TrialState, is_state
from pyscf_sos.variational.strings import string_count
from pyscf_sos.verifier import certify

#: A CI vector names an irrep if no more than this share of it has another.
_IMPURITY = 0.01
#: The share of ``conv_tol`` that a bound may lose to integrals that were computed again.
_LOSS = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class CasState:
    """A CI vector, or several, with the core and active orbitals over atomic ones.

    ``nelec`` counts the core too.
    """

    ci: Any
    orbitals: Array
    ncore: int
    nelec: tuple[int, ...]

    @classmethod
    def of(cls, mc: Any) -> CasState | None:
        if not is_state(mc.ci) or np.ndim(mc.ncore):
            return None
        orbitals = np.array(mc.mo_coeff[:, : mc.ncore + mc.ncas])
        nelec = tuple(int(mc.ncore + count) for count in _counts(mc))
        return cls(ci=mc.ci, orbitals=orbitals, ncore=int(mc.ncore), nelec=nelec)

    def over(self, active: Array, ncore: int, overlap: Array) -> TrialState:
        """In the active space of an ``SOS`` object, which may be larger."""
        if ncore > self.ncore or self.orbitals.shape[0] != len(overlap):
            raise ValueError("the CI vector's active space does not lie within that of the bound")
        columns = active.T @ overlap @ self.orbitals[:, ncore:]
        return TrialState(self.ci, columns, self.ncore - ncore)


def is_casci(source: Any) -> bool:
    return isinstance(source, casci.CASBase)


def check_casci(mc: Any) -> None:
    if np.ndim(mc.ncore) or np.ndim(mc.mo_coeff) == 3:
        raise Unsupported(
            f"{type(mc).__name__} has other orbitals for each spin; pass its integrals to "
            "pyscf_sos.Hamiltonian, or use a restricted CASCI or CASSCF"
        )


def mean_field(mc: Any) -> Any:
    """One with the object's own one-electron integrals, which may have been replaced."""
    if replaced := sorted({"get_h1eff", "h1e_for_cas", "get_h2eff", "ao2mo"} & vars(mc).keys()):
        raise Unsupported(
            f"this {type(mc).__name__} has its own {replaced[0]}; pass its integrals to "
            "pyscf_sos.Hamiltonian"
        )
    mf = mc._scf
    if getattr(mc, "with_solvent", None) is not None:
        return mf  # whose field is in get_hcore at times, and is found anew
    hcore, repulsion = mc.get_hcore(), mc.energy_nuc()
    if not np.allclose(hcore, mf.get_hcore(), 0, 1e-12) or repulsion != mf.energy_nuc():
        mf = mf.copy()
        mf.get_hcore, mf.energy_nuc = (lambda *_: hcore), (lambda *_: repulsion)
    return mf


def attributes(mc: Any, ncas: int | None, nelecas: Any, ncore: int | None) -> dict[str, Any]:
    """Those that define the Hamiltonian and the state. Other electrons have another state."""
    check_casci(mc)
    fitted = getattr(mc, "with_df", None)
    # With approx_hessian, the fit serves only the steps of the orbitals.
    fits = isinstance(fitted, df.DF) and not isinstance(mc, mcscf.df._DFHessianCASSCF)
    own = settings(mc, ("verbose", "stdout", "max_memory"))
    own |= {"with_df": fitted if fits else None, "with_solvent": getattr(mc, "with_solvent", None)}
    if mc.mo_coeff is not None:
        own["mo_coeff"] = np.array(mc.mo_coeff)
    own |= _state(mc) | {"ncas": ncas or mc.ncas, "ncore": ncore, "_cas_state": CasState.of(mc)}
    if own["ncas"] != mc.ncas:
        return own | {"nelecas": nelecas}
    own["ncore"] = mc.ncore if ncore is None else ncore
    same = own["nelecas"] if np.ndim(nelecas) else sum(own["nelecas"])
    if nelecas is None or np.array_equal(nelecas, same):
        return own
    other = electron_pair(nelecas, mc.ncas)
    return own | {"nelecas": other, "wfnsym": None, "root": 0}


def _state(mc: Any) -> dict[str, Any]:
    """The electrons, irrep and root, and the options of an ``SOSSolver``."""
    if hasattr(solver := mc.fcisolver, "fcisolvers"):
        raise Unsupported(
            "this state average mixes spins or irreps, and SOS bounds one state: take "
            "mf.SOS(ncas, nelecas, wfnsym=...).run(mc.mo_coeff) for each"
        )
    if (root := getattr(solver, "state", 0) or getattr(solver, "root", 0)) > 1:
        raise Unsupported(f"SOS bounds the first two states of a spin and irrep, not state {root}")
    if not isinstance(solver, StateReader):
        return {"nelecas": _electrons(mc), "wfnsym": _irrep(mc), "root": root}
    # The solver's tolerance is for orbital gradients, and needlessly tight for a bound.
    holder = mc if isinstance(solver, DensityReader) else solver
    own = {k: v for k, v in settings(holder, SOLVER_OPTIONS).items() if v and k != "conv_tol"}
    own |= {"nelecas": _electrons(mc), "wfnsym": holder.wfnsym, "root": root or holder.root}
    if (solve := finished_solve(mc)) is not None:
        own["wfnsym"] = (solve[1].certificate.target or Target()).irrep
    return own


def finished_solve(mc: Any) -> tuple[Hamiltonian, Result] | None:
    """The last whole one of ``SOSSolver``, if the object still has it as its state."""
    result = getattr(mc.fcisolver, "result", None)
    if not isinstance(result, Result) or not isinstance(mc.ci, Result):
        return None
    return mc.fcisolver._solved_hamiltonian, result


def carried_over(
    result: Result, solved: Hamiltonian, ham: Hamiltonian, options: Options
) -> Result | None:
    """The result for ``ham``, if it answers that question and its proof loses next to nothing."""
    old = result.certificate
    same = (old.algebra, old.sector) == (options.algebra, options.effective_sector)
    same &= (solved.nelec, solved.norb) == (ham.nelec, ham.norb)
    if not (same and old.target == target_for(ham, options)):
        return None
    certificate = certify(old, ham)
    if certificate.lower_bound < old.lower_bound - _LOSS * options.conv_tol:
        return None
    reached = max(abs(result.e_v2rdm - certificate.lower_bound), result.violation)
    if result.converged and reached > options.conv_tol:
        return None
    return replace(result, certificate=certificate)


def _counts(mc: Any, spin: int | None = None) -> tuple[int, int]:
    """The active α and β electrons, by default those of the CI vector."""
    alpha, beta = map(int, mc.nelecas)
    if spin is None and (spin := getattr(mc.fcisolver, "spin", None)) is None:
        spin = alpha - beta
    return (alpha + beta + spin) // 2, (alpha + beta - spin) // 2


def _electrons(mc: Any) -> tuple[int, int]:
    """With ``fix_spin_``, those of the multiplet's highest member."""
    alpha, beta = _counts(mc)
    total = round(math.sqrt(1 + 4 * max(getattr(mc.fcisolver, "ss_value", None) or 0, 0)) - 1)
    return _counts(mc, total) if total > abs(alpha - beta) else (alpha, beta)


def _irrep(mc: Any) -> int | str | None:
    """That of the CI vector, which PySCF's solver has chosen unless it was told one."""
    if not has_irreps(mc.mol) or mc.mo_coeff is None:
        return None
    active = mc.mo_coeff[:, mc.ncore : mc.ncore + mc.ncas]
    if (orbsym := approximate_irreps(mc.mol, active, mc._scf.get_ovlp())) is None:
        return None
    vector = mc.ci[0] if isinstance(mc.ci, list | tuple) else mc.ci
    nelec = _counts(mc)
    if np.shape(vector) != tuple(string_count(mc.ncas, count) for count in nelec):
        return getattr(mc.fcisolver, "wfnsym", None)
    weights = np.bincount(irreps(orbsym, nelec).ravel(), np.square(vector).ravel())
    return int(weights.argmax()) if weights.max() > (1 - _IMPURITY) * weights.sum() else None
