"""The settings of a solve, checked before any work."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pyscf import lib

from pyscf_sos.control.budget import Budget
from pyscf_sos.control.driver import Driver
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.files.checkpoint import Checkpoint, Datasets, signature, signature_length
from pyscf_sos.pipeline import defaults
from pyscf_sos.pipeline.memory import Job, physical_megabytes
from pyscf_sos.relaxation.algebras import ALGEBRAS, is_cubic
from pyscf_sos.relaxation.blocks import SECTORS
from pyscf_sos.result import Progress
from pyscf_sos.sdp.program import FACTORED_SIGNATURE
from pyscf_sos.solvers.dispatch import check_solver
from pyscf_sos.typing import Array

#: The low-rank method is quick to three or four decimals, and slow beyond them.
_PATIENCE, _PATIENCE_FOR_ACCURACY = 45.0, 300.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """See :func:`pyscf_sos.solve`."""

    algebra: str = defaults.ALGEBRA
    sector: str = defaults.SECTOR
    conv_tol: float = defaults.CONV_TOL
    wfnsym: int | str | None = None
    root: int = 0
    solver: str = "auto"
    rank: int | None = None
    max_cycle: int | None = None
    max_time: float | None = None
    max_memory: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], None] | None = None
    #: Kept in the checkpoint, so that a resumed run can use the very same ones.
    orbitals: Array | None = None
    #: The tolerance that later solves will ask for, so that ``auto`` keeps to one method.
    final_tol: float | None = None
    #: Where a custom program is written before it is solved.
    sdpa: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name, choices in (("algebra", ("spin-free", *ALGEBRAS)), ("sector", SECTORS)):
            if getattr(self, name) not in choices:
                listed = ", ".join(map(repr, choices))
                raise ValueError(
                    f"unknown {name} {getattr(self, name)!r}; the choices are {listed}"
                )
        check_solver(self.solver)
        self._check_low_rank()
        self._check_state()
        for name in ("conv_tol", "max_cycle", "max_time", "max_memory"):
            value = getattr(self, name)
            unset = value is None and name != "conv_tol"
            if not (unset or (isinstance(value, numbers.Real) and float(value) > 0)):
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if not math.isfinite(self.conv_tol):
            raise ValueError("conv_tol must be finite")
        if self.checkpoint is not None:
            if self.solver.startswith("picos"):
                raise ValueError("solver 'picos' writes no checkpoints")
            check_writable(self.checkpoint)

    def _check_low_rank(self) -> None:
        if self.rank is not None:
            whole = isinstance(self.rank, numbers.Integral) and not isinstance(self.rank, bool)
            if not (whole and self.rank > 0):
                raise ValueError(f"rank must be a positive whole number, not {self.rank!r}")
            if self.solver not in ("auto", "lowrank"):
                raise ValueError(f"rank is for solver 'lowrank', not {self.solver!r}")

    def _check_state(self) -> None:
        def whole(value: object) -> bool:
            return isinstance(value, numbers.Integral) and not isinstance(value, bool)

        if not (self.wfnsym is None or isinstance(self.wfnsym, str) or whole(self.wfnsym)):
            raise ValueError(f"wfnsym must be the name or id of an irrep, not {self.wfnsym!r}")
        if not (whole(self.root) and self.root in (0, 1)):
            raise ValueError(f"root must be 0, or 1 for the second state, not {self.root!r}")
        if self.algebra == "spin-free" and self.names_a_state:
            raise ValueError(
                "algebra 'spin-free' has no 2-RDM, so it cannot select a state by wfnsym or root; "
                "use 'dqg'"
            )

    @property
    def names_a_state(self) -> bool:
        return self.wfnsym is not None or self.root != 0

    @property
    def asks_for_low_rank(self) -> bool:
        return self.solver == "lowrank" or self.rank is not None

    def _patience(self) -> float:
        """The seconds that ``auto`` gives the full program, before it prefers low rank."""
        length = None if self.checkpoint is None else signature_length(self.checkpoint)
        if length is not None:  # a run goes on with the method that began it
            return 0.0 if length == FACTORED_SIGNATURE else math.inf
        accurate = (self.final_tol or self.conv_tol) < Options.conv_tol
        usual = _PATIENCE_FOR_ACCURACY if accurate else _PATIENCE
        return min(usual, 0.5 * (self.max_time or math.inf))

    @property
    def effective_sector(self) -> str:
        """The strongest sector, up to the requested one, that the algebra can express."""
        return "n" if self.algebra == "spin-free" and self.sector != "fock" else self.sector

    @property
    def memory_limit(self) -> float:
        return physical_megabytes() if self.max_memory is None else self.max_memory

    def job(
        self, norb: int, nelec: tuple[int, int] | None, spin_dependent: bool, naux: int | None
    ) -> Job:
        if self.asks_for_low_rank and not is_cubic(self.algebra):
            raise ValueError(
                "solver 'lowrank' and rank are for the three-index algebras, such as 'dqg+t2', "
                f"not for {self.algebra!r}"
            )
        return Job(
            norb=norb,
            nelec=nelec,
            algebra=self.algebra,
            sector=self.effective_sector,
            solver="lowrank" if self.asks_for_low_rank else self.solver,
            rank=self.rank,
            patience=self._patience(),
            threads=lib.num_threads(),
            spin_dependent=spin_dependent,
            naux=naux,
            has_inequalities=self.names_a_state,
        )

    def budget(self) -> Budget:
        """Start the clock."""
        return Budget.of(self.max_cycle, self.max_time, lib.num_threads())

    def driver(
        self,
        budget: Budget,
        identifying_data: Callable[[], Sequence[Array | float]],
        frame: Datasets | None = None,
    ) -> Driver:
        """Its checkpoint recognises the problem by the arrays that ``identifying_data`` gives.

        ``frame`` is what it keeps of the program's orbitals.
        """
        if self.checkpoint is None:
            return Driver(budget, self.callback)
        attached = {"attachment": self.orbitals} | (frame or {})
        checkpoint = Checkpoint(self.checkpoint, signature(*identifying_data()), attached)
        return Driver(budget, self.callback, checkpoint)


def user_options(**given: Any) -> Options:
    """The options of :func:`pyscf_sos.solve`, with a plain error for any other."""
    names = [f.name for f in fields(Options) if f.name not in ("orbitals", "final_tol", "sdpa")]
    if unknown := sorted(given.keys() - names):
        raise TypeError(f"unknown options {unknown}; the choices are {', '.join(names)}")
    return Options(**given)
