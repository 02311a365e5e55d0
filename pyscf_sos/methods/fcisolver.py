"""An active-space solver for PySCF's CASCI and CASSCF."""

from __future__ import annotations

import math
import sys
import warnings
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import NotDeterminedError
from pyscf_sos.hamiltonian import Hamiltonian, electron_pair
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result
from pyscf_sos.typing import Array


class Unsupported(NotImplementedError):
    """PySCF asked an RDM solver for something that needs a wave function."""


def _refuse(method: str, users: str) -> Any:
    def refusal(*args: Any, **kwargs: Any) -> None:
        raise Unsupported(f"SOSSolver has no wave function, so no {method}: {users} cannot use it")

    return refusal


class _State(Result):
    """The ``ci`` that PySCF holds. It says why wherever PySCF takes it for a vector."""

    ravel = _refuse("CI vector", "newton()")
    __array__ = _refuse("CI vector", "chk_ci=True, NEVPT2 and their like")


class SOSSolver(lib.StreamObject):
    """``mc.fcisolver = SOSSolver(mol)`` turns CASCI or CASSCF into its v2RDM variant.

    ``kernel`` returns the v2RDM energy, which belongs to the RDMs and is no bound. Its ``ci`` is a
    :class:`Result`. The bound ``e_sos`` covers the active space in the orbitals of the last solve,
    and every spatial symmetry: ``wfnsym`` is not enforced.

    Attributes:
        algebra, sector, conv_tol, solver, max_cycle, max_time, max_memory: as for :func:`solve`.
            The tolerance is tight by default, since orbital gradients come from the RDMs.
            The memory is by default what the CASCI or CASSCF object offers.
        spin: ``2S``, if it differs from that of the electron counts that PySCF passes.
        result: the last solve.
    """

    _keys = {
        *("mol", "algebra", "sector", "conv_tol", "solver", "max_cycle", "max_time", "max_memory"),
        *("spin", "nroots", "orbsym", "wfnsym", "result", "converged"),
    }

    def __init__(
        self,
        mol: Any = None,
        algebra: str = "dqg",
        sector: str = "spin",
        conv_tol: float = 1e-7,
        solver: str = "auto",
    ) -> None:
        self.mol = mol
        self.stdout = getattr(mol, "stdout", sys.stdout)
        self.verbose = getattr(mol, "verbose", logger.NOTE)
        self.max_memory: float | None = None
        self.algebra, self.sector, self.conv_tol, self.solver = algebra, sector, conv_tol, solver
        self.max_cycle: int | None = None
        self.max_time: float | None = None
        self.spin: int | None = None
        self.nroots, self.orbsym, self.wfnsym = 1, None, None
        self.result: Result | None = None
        self.converged = False
        self._warm = WarmSolver()
        self._options(conv_tol)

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
        log = logger.new_logger(self)
        return Options(
            algebra=self.algebra,
            sector=self.sector,
            conv_tol=conv_tol,
            solver=self.solver,
            max_cycle=self.max_cycle,
            max_time=self.max_time,
            max_memory=self.max_memory or offered_memory,
            callback=lambda progress: log.debug("%s", progress),
        )

    def dump_flags(self, verbose: Any = None) -> SOSSolver:
        log = logger.new_logger(self, verbose)
        log.info("******** %s ********", type(self))
        for name in ("algebra", "sector", "conv_tol", "solver", "max_cycle", "max_time"):
            log.info("%s = %s", name, getattr(self, name))
        log.info("The energy is the lowest over all spatial symmetries; wfnsym is not enforced.")
        return self

    def kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[float, Result]:
        """Solve, starting from the previous solution rather than from ``ci0``."""
        ham = Hamiltonian(h1, eri, ecore, self._electrons(nelec, norb))
        self.result = result = self._solve(ham, self._options(self.conv_tol, kw.get("max_memory")))
        self.converged = result.converged
        if not result.converged:
            message = f"SOSSolver did not converge: {result.shortfall()}"
            # CASSCF ignores the converged flag, and a quiet logger would hide this.
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            logger.warn(self, message)
        return result.e_v2rdm, result

    def approx_kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **kw: Any
    ) -> tuple[float, Result]:
        """The inner steps of CASSCF, which ask for less while the orbitals are far off."""
        conv_tol = max(self.conv_tol, min(0.1 * (kw.get("tol") or 0.0), 1e-4))
        ham = Hamiltonian(h1, eri, ecore, self._electrons(nelec, norb))
        result = self._solve(ham, self._options(conv_tol, kw.get("max_memory")))
        return result.e_v2rdm, result

    def _solve(self, ham: Hamiltonian, options: Options) -> Result:
        if self.nroots != 1:
            raise Unsupported(
                f"SOSSolver finds only the lowest state of a spin, not nroots={self.nroots}: "
                "excited states and state_average_ are unsupported. state_average_mix over "
                "solvers of different spin works"
            )
        result = self._warm.solve(ham, options)
        if result.status == "interrupted":
            self.result = result
            raise KeyboardInterrupt
        return _State(**vars(result))

    def _electrons(self, nelec: Any, norb: int) -> tuple[int, int]:
        """The counts of the highest weight state that ``spin`` and ``fix_spin_`` ask for."""
        alpha, beta = electron_pair(nelec, norb)
        spin = alpha - beta if self.spin is None else self.spin
        if hasattr(self, "ss_value") and self.sector != "spin":
            raise ValueError(f"fix_spin_ needs sector 'spin', not {self.sector!r}")
        if (square := getattr(self, "ss_value", None)) is not None:
            wanted = math.sqrt(1 + 4 * max(square, 0)) - 1
            if abs(wanted - round(wanted)) > 1e-6 or round(wanted) < abs(spin):
                raise ValueError(f"fix_spin_: no state with 2Sz={spin} has <S²>={square}")
            spin = round(wanted)
        if (alpha + beta + spin) % 2:
            raise ValueError(f"{alpha + beta} electrons cannot have spin 2S={spin}")
        return electron_pair(((alpha + beta + spin) // 2, (alpha + beta - spin) // 2), norb)

    def make_rdm1(self, ci: Result, *args: Any, **kwargs: Any) -> Array:
        return _result(ci).make_rdm1()

    def make_rdm1s(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        return _result(ci).make_rdm1s()

    def make_rdm12(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        return _result(ci).make_rdm12()

    def make_rdm2(self, ci: Result, *args: Any, **kwargs: Any) -> Array:
        return _result(ci).make_rdm12()[1]

    def make_rdm12s(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[Any, Any]:
        return _result(ci).make_rdm12s()

    def spin_square(self, ci: Result, *args: Any, **kwargs: Any) -> tuple[float, float]:
        """``<S²>`` and the multiplicity that goes with it."""
        dm1, dm2 = _result(ci).make_rdm12()
        square = float(0.75 * np.trace(dm1) - 0.25 * np.einsum("ppqq", dm2))
        square -= 0.5 * float(np.einsum("pqqp", dm2))
        return square, math.sqrt(max(1 + 4 * square, 0.0))

    make_rdm123 = make_rdm1234 = _refuse("3-RDM", "NEVPT2 and CASPT2")
    contract_2e = gen_linkstr = _refuse("CI response", "newton() and state-averaged gradients")
    trans_rdm1 = trans_rdm12 = _refuse("transition RDMs", "newton() and state interaction")


def _result(ci: Any) -> Result:
    if not isinstance(ci, Result):
        raise TypeError(f"SOSSolver needs the ci that its kernel returned, not {type(ci).__name__}")
    return ci
