"""An active-space solver for PySCF's CASCI and CASSCF."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from pyscf_sos.certificate import Certificate
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.errors import NotDeterminedError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.methods.options import SOS_OPTIONS, settings
from pyscf_sos.methods.provenance import same_integrals
from pyscf_sos.methods.refusals import check_one_root
from pyscf_sos.methods.solver_choice import SolverChoice
from pyscf_sos.methods.state import RelaxedState, StateReader, spin_component
from pyscf_sos.methods.state_warnings import warn
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options, user_options
from pyscf_sos.result import Progress, Result

_OPTIONS = (*SOS_OPTIONS, "wfnsym", "callback")


class SOSSolver(StateReader, SolverChoice):
    """``mc.fcisolver = SOSSolver(mol)`` turns CASCI or CASSCF into its v2RDM variant.

    ``kernel`` returns the v2RDM energy, which belongs to the RDMs and is no bound. Its ``ci`` is a
    :class:`Result`. The bound ``e_sos`` covers the active space in the orbitals of the last solve.
    It covers all irreps, unless ``wfnsym`` or the mean field's ``irrep_nelec`` selects one.

    Attributes:
        algebra, sector, wfnsym, root and the other options of :func:`solve`: also keywords.
            The tolerance is tight by default, since orbital gradients come from the RDMs.
            The memory is by default what the CASCI or CASSCF object offers.
            The ``checkpoint`` is for the first Hamiltonian. Later ones start from the last solve.
        spin: ``2S``, if it differs from that of the electron counts that PySCF passes.
        result: the last solve, or ``None`` after a change of the algebra, sector or state.
    """

    algebra: str
    sector: str
    conv_tol: float
    _keys = {*_OPTIONS, "mol", "spin", "nroots", "orbsym", "result", "converged"}

    def __init__(
        self,
        mol: Any = None,
        algebra: str = "dqg",
        sector: str = "spin",
        conv_tol: float = 1e-7,
        solver: str = "auto",
        **options: Any,
    ) -> None:
        given = user_options(
            algebra=algebra, sector=sector, conv_tol=conv_tol, solver=solver, **options
        )
        self.mol = mol
        self.stdout = getattr(mol, "stdout", sys.stdout)
        self.verbose = getattr(mol, "verbose", logger.NOTE)
        self.__dict__.update(settings(given, _OPTIONS))
        self.spin: int | None = None
        self.nroots, self.orbsym = 1, None
        self.result = None
        self._solved_hamiltonian: Hamiltonian | None = None
        self._checkpointed: tuple[object, Hamiltonian] | None = None
        self.converged = False
        self._warm = WarmSolver()
        self._options(conv_tol)

    @property
    def result(self) -> Result | None:
        return self._result if self._solved_for == self._problem() else None

    @result.setter
    def result(self, result: Result | None) -> None:
        self._result, self._solved_for = result, self._problem()

    def _problem(self) -> tuple[object, ...]:
        """What defines the problem, beside what PySCF passes to ``kernel``."""
        mixed_in = getattr(self, "ss_value", None), getattr(self, "state", None)
        return self.algebra, self.sector, self.spin, self.wfnsym, self.root, *mixed_in

    @property
    def certificate(self) -> Certificate | None:
        return None if self.result is None else self.result.certificate

    @property
    def e_sos(self) -> float | None:
        return None if self.result is None else self.result.e_sos

    def _options(self, conv_tol: float, offered_memory: float | None = None) -> Options:
        if self.algebra == "spin-free":
            raise NotDeterminedError(
                "algebra 'spin-free' does not determine the 2-RDM that an active-space solver "
                "must supply; use mf.SOS(algebra='spin-free') for its bound"
            )
        if self.sector == "fock":
            raise ValueError(
                "an active-space solver needs a fixed electron count, not sector 'fock'"
            )
        chosen = settings(self, SOS_OPTIONS)
        chosen.update(conv_tol=conv_tol, max_memory=self.max_memory or offered_memory)
        return Options(**chosen, final_tol=self.conv_tol, callback=self._show)

    def _show(self, progress: Progress) -> None:
        logger.debug(self, "%s", progress)
        if self.callback is not None:
            self.callback(progress)

    def dump_flags(self, verbose: Any = None) -> SOSSolver:
        log = logger.new_logger(self, verbose)
        log.info("******** %s ********", type(self))
        for name in (*SOS_OPTIONS, "wfnsym"):
            log.info("%s = %s", name, getattr(self, name))
        return self

    @stoppable()
    def kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[Any, Any]:
        """Solve, starting from the previous solution rather than from ``ci0``."""
        ham = Hamiltonian(h1, eri, ecore, self._electrons(nelec, norb))
        self.result = result = self._solve(ham, self.conv_tol, kw, final=True)
        self._solved_hamiltonian = ham
        current_stop().propagate()
        if not self.converged:
            # CASSCF ignores the converged flag.
            warn(self, f"SOSSolver did not converge: {result.shortfall()}", stacklevel=3)
        self._report_state(logger.new_logger(self, kw.get("verbose")))
        return self._returned(result)

    @stoppable()
    def approx_kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[Any, Any]:
        """The inner steps of CASSCF, with a looser tolerance while the orbitals are far off."""
        conv_tol = max(self.conv_tol, min(0.1 * (kw.get("tol") or 0.0), 1e-4))
        ham = Hamiltonian(h1, eri, ecore, self._electrons(nelec, norb))
        result = self._solve(ham, conv_tol, kw, final=False)
        current_stop().propagate()  # the result of the last whole step is kept
        return self._returned(result)

    def _returned(self, result: Result) -> tuple[Any, Any]:
        energy = np.float64(result.e_v2rdm)  # PySCF's solvents call array methods on it
        # state_specific_(1) takes the second of a list of roots, and never reads the first.
        return ([None, energy], [None, result]) if self._specific_state() else (energy, result)

    def _solve(
        self, ham: Hamiltonian, conv_tol: float, keywords: dict[str, Any], *, final: bool
    ) -> Result:
        if not self._specific_state():
            check_one_root(keywords.get("nroots") or self.nroots)
        assert ham.nelec is not None
        alpha, beta = ham.nelec
        spin = self._fixed_spin(alpha - beta)
        if spin is not None:
            ham.nelec = _with_spin(alpha + beta, spin, ham.norb)
        options = self._options(conv_tol, keywords.get("max_memory"))
        options = replace(options, wfnsym=self._select_irrep(ham, keywords), root=self._root())
        if options.checkpoint is not None and not self._owns_checkpoint(ham):
            options = replace(options, checkpoint=None)
        result = self._warm.solve(ham, options)
        if (
            final
            and not current_stop().requested
            and self._leaves_closed_shell(ham, result, keywords)
        ):
            wfnsym = self._select_irrep(ham, keywords)
            result = self._warm.solve(ham, replace(options, wfnsym=wfnsym, checkpoint=None))
        if final:
            self._judge_state(ham, result, keywords, (alpha, beta))
        if spin is not None:
            result = spin_component(result, spin / 2, (alpha - beta) / 2)
        return RelaxedState(**vars(result))

    def _owns_checkpoint(self, ham: Hamiltonian) -> bool:
        """The checkpoint is for CASSCF's first Hamiltonian, which has no other warm start."""
        if self._checkpointed is None or self._checkpointed[0] != self.checkpoint:
            self._checkpointed = self.checkpoint, ham
        return not self._left_closed_shell and same_integrals(self._checkpointed[1], ham)

    def _electrons(self, nelec: Any, norb: int) -> tuple[int, int]:
        counts = electron_pair(nelec, norb)
        return counts if self.spin is None else _with_spin(sum(counts), self.spin, norb)

    def _fixed_spin(self, projection: int) -> int | None:
        """The ``2S`` that ``fix_spin_`` asks for, if it exceeds this ``2|Sz|``."""
        if hasattr(self, "ss_value") and self.sector != "spin":
            raise ValueError(f"fix_spin_ needs sector 'spin', not {self.sector!r}")
        if (square := getattr(self, "ss_value", None)) is None:
            return None
        wanted = math.sqrt(1 + 4 * max(square, 0)) - 1
        if abs(wanted - round(wanted)) > 1e-6 or round(wanted) < abs(projection):
            raise ValueError(f"fix_spin_: no state with 2Sz={projection} has <S²>={square}")
        return round(wanted) if round(wanted) > abs(projection) else None


def _with_spin(electrons: int, spin: int, norb: int) -> tuple[int, int]:
    if (electrons + spin) % 2:
        raise ValueError(f"{electrons} electrons cannot have spin 2S={spin}")
    return electron_pair(((electrons + spin) // 2, (electrons - spin) // 2), norb)
