"""The changes to PySCF that ``SOSSolver`` needs, and that its solver interface cannot make.

Each hook wraps one of PySCF's functions, and leaves jobs with other solvers unchanged.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import fci, lib, mcscf
from pyscf.mcscf import addons, casci, casci_symm, mc1step, mc1step_symm, ucasci, umc1step

from pyscf_sos.methods.fcisolver import SOSSolver
from pyscf_sos.methods.gradients import check_gradient
from pyscf_sos.methods.options import SOLVER_OPTIONS, settings
from pyscf_sos.methods.orbitals import check_orbitals, orthonormalised
from pyscf_sos.methods.reference import Reference, are_canonical
from pyscf_sos.methods.refusals import Unsupported
from pyscf_sos.methods.solver_choice import Host
from pyscf_sos.methods.sos import SOS
from pyscf_sos.methods.state import spin_square
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.result import Result
from pyscf_sos.typing import Array

Function = Callable[..., Any]

#: The longest orbital step, in units of ``max_stepsize``. PySCF's bounded steps stay within it.
_LONGEST_STEP = 10


def install() -> None:
    for kind in (
        *(casci.CASCI, casci_symm.SymAdaptedCASCI, ucasci.UCASCI),
        *(mc1step.CASSCF, mc1step_symm.SymAdaptedCASSCF, umc1step.UCASSCF),
    ):
        _wrap(kind, "kernel", _kernel)
    _wrap(casci, "cas_natorb", _natural_orbitals)
    _wrap(mc1step.CASSCF, "update_rotate_matrix", _bounded_rotation)
    _wrap(casci_symm, "label_symmetry_", _label_symmetry)
    _wrap(fci.spin_op, "spin_square0", _spin_square)
    for name in ("grad.casci", "grad.casscf", "df.grad.casscf", "grad.kscasci"):
        with contextlib.suppress(ImportError):  # older releases lack the last
            _wrap(importlib.import_module(f"pyscf.{name}").Gradients, "grad_elec", _gradient)
    with contextlib.suppress(ImportError, AttributeError):  # older releases have no MC-PDFT
        from pyscf import mcpdft

        _wrap(mcpdft, "_MCPDFT", _pair_density_functional)


def _wrap(owner: Any, name: str, hook: Function) -> None:
    original = getattr(owner, name)

    @wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return hook(original, *args, **kwargs)

    setattr(owner, name, wrapper)


def _is_mix(solver: Any) -> bool:
    return hasattr(solver, "fcisolvers")


def _our_solvers(mc: Any) -> list[SOSSolver]:
    solvers = mc.fcisolver.fcisolvers if _is_mix(mc.fcisolver) else [mc.fcisolver]
    return [solver for solver in solvers if isinstance(solver, SOSSolver)]


def _uses_sos(mc: Any) -> bool:
    return bool(_our_solvers(mc))


def _kernel(
    original: Function, mc: Any, mo_coeff: Any = None, ci0: Any = None, *args: Any, **kwargs: Any
) -> Any:
    if _uses_sos(mc):
        if isinstance(mc, addons.StateAverageMCSCFSolver) and not _is_mix(mc.fcisolver):
            raise Unsupported(
                "SOSSolver finds one state at a time, so state_average_ is unsupported. "
                "state_average_mix over solvers of different spin, wfnsym or root works"
            )
        mo_coeff = _orthonormal(mc, mc.mo_coeff if mo_coeff is None else mo_coeff, mc.ncore)
    with contextlib.ExitStack() as stack:
        for solver in _our_solvers(mc):
            stack.enter_context(solver._hosted_by(_host(mc, mo_coeff, solver)))
        # A result is no guess for any solver: ours keeps its own, and the others need a vector.
        if isinstance(getattr(mc, "ci", None), Result):
            mc.ci = None
        found = original(mc, mo_coeff, None if isinstance(ci0, Result) else ci0, *args, **kwargs)
    for solver in _our_solvers(mc):
        solver._report_state(lib.logger.new_logger(mc))
    return found


def _host(mc: Any, mo_coeff: Any, solver: SOSSolver) -> Host:
    """PySCF tells the members of a mix nothing of the reference, and keeps its first guess."""
    reference, guides = Reference.of(mc._scf), False
    if reference is not None and solver is mc.fcisolver and not np.ndim(mc.ncore):
        guides = (isinstance(mc.ci, Result) and solver._host.reference_guides) or (
            mo_coeff is not None and are_canonical(mc._scf, mo_coeff[:, mc.ncore :][:, : mc.ncas])
        )
    return Host(mol=mc.mol, reference=reference, reference_guides=guides)


def _orthonormal(mc: Any, mo_coeff: Any, ncore: Any) -> Any:
    """A solver sees only integrals, and cannot tell if their orbitals were orthonormal."""
    if mo_coeff is None:
        return None
    if np.ndim(ncore):
        return tuple(_orthonormal(mc, *one_spin) for one_spin in zip(mo_coeff, ncore))
    mo, overlap = np.asanyarray(mo_coeff), mc._scf.get_ovlp()
    if hasattr(mc, "mc1step"):  # CASSCF mixes the virtual orbitals in
        check_orbitals(mo, overlap, ncore, max(mc.ncas, mo.shape[-1] - ncore))
    return orthonormalised(mo, overlap, ncore, mc.ncas)


def _natural_orbitals(
    original: Function,
    mc: Any,
    mo_coeff: Any = None,
    ci: Any = None,
    eris: Any = None,
    *args: Any,
    **kwargs: Any,
) -> Any:
    """PySCF solves again in natural orbitals, with integrals that may be another Hamiltonian's.

    Its ``eris`` miss that full and empty orbitals get mixed with the core and the virtual ones.
    Without them it ignores ``mf._eri``, but would ask a ``with_df``.
    """
    if not _uses_sos(mc):
        return original(mc, mo_coeff, ci, eris, *args, **kwargs)
    source = mc.copy()
    source.with_df = SimpleNamespace(ao2mo=mc.get_h2eff)
    source.get_veff, source.get_fock = mc.get_veff, mc.get_fock
    return original(source, mo_coeff, ci, None, *args, **kwargs)


def _bounded_rotation(original: Function, mc: Any, dx: Array, *args: Any, **kwargs: Any) -> Array:
    """PySCF drops its limit on a step once its subspace spans all orbital rotations.

    Small symmetric molecules get there, and then take huge steps along nearly redundant rotations.
    """
    if _uses_sos(mc):
        dx = dx / max(1.0, np.abs(dx).max(initial=0.0) / (_LONGEST_STEP * mc.max_stepsize))
    return original(mc, dx, *args, **kwargs)


def _label_symmetry(original: Function, mc: Any, *args: Any, **kwargs: Any) -> Array:
    """PySCF sets ``wfnsym`` by itself, which is no request, and keeps an earlier ``orbsym``."""
    if not _uses_sos(mc):
        return original(mc, *args, **kwargs)
    with lib.temporary_env(mc.fcisolver, wfnsym=getattr(mc.fcisolver, "wfnsym", None)):
        mo = original(mc, *args, **kwargs)
    if not np.array_equal(mc.fcisolver.orbsym, orbsym := mo.orbsym[mc.ncore :][: mc.ncas]):
        mc.fcisolver.orbsym = orbsym
    return mo


def _gradient(
    original: Function, grad: Any, mo_coeff: Any = None, ci: Any = None, *args: Any, **kwargs: Any
) -> Any:
    if _uses_sos(mc := grad.base):
        check_gradient(mc, mo_coeff, mc.ci if ci is None else ci)
    return original(grad, mo_coeff, ci, *args, **kwargs)


def _spin_square(original: Function, fcivec: Any, *args: Any, **kwargs: Any) -> Any:
    """``mcscf.spin_square`` bypasses the solver."""
    return spin_square(fcivec) if isinstance(fcivec, Result) else original(fcivec, *args, **kwargs)


def _pair_density_functional(
    original: Function, kind: Any, source: Any, *args: Any, **kwargs: Any
) -> Any:
    """MC-PDFT copies the ``ci`` of a finished object, but not the solver that can read it."""
    if isinstance(source, SOS):
        source = _as_casci(source)
    pdft = original(kind, source, *args, **kwargs)
    if isinstance(source, casci.CASBase) and _uses_sos(source):
        if _is_mix(source.fcisolver):
            raise Unsupported(
                "MC-PDFT cannot take over a state average with SOSSolver; "
                "call state_average_mix on the MC-PDFT object"
            )
        pdft.fcisolver = source.fcisolver.copy().set(_warm=WarmSolver(), checkpoint=None)
    return pdft


def _as_casci(sos: SOS) -> Any:
    if sos._changes():
        sos.kernel()
    sos.prepare()
    mc = mcscf.CASCI(sos._scf, sos.ncas, sos.nelecas)
    mc.fcisolver = SOSSolver(sos.mol).set(**settings(sos, SOLVER_OPTIONS))
    mc.fcisolver.wfnsym = sos._wfnsym(sos.algebra)
    return mc.set(mo_coeff=sos.mo_coeff, ci=sos.ci, converged=sos.converged, verbose=sos.verbose)
