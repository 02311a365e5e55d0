"""The settings of a solve, checked before any work."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyscf import lib

from pyscf_sos.files.atomic import check_writable
from pyscf_sos.files.checkpoint import Checkpoint, signature
from pyscf_sos.pipeline.memory import Job, physical_megabytes
from pyscf_sos.relaxation.algebras import ALGEBRAS
from pyscf_sos.relaxation.blocks import SECTORS
from pyscf_sos.result import Progress
from pyscf_sos.solvers.best import Goal
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.dispatch import check_solver
from pyscf_sos.solvers.run import Run
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class Options:
    """See :func:`pyscf_sos.solve`."""

    algebra: str = "dqg"
    sector: str = "spin"
    conv_tol: float = 1e-5
    solver: str = "auto"
    max_cycle: int | None = None
    max_time: float | None = None
    max_memory: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], None] | None = None
    #: Kept in the checkpoint, so that a resumed run can use the very same ones.
    orbitals: Array | None = None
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
        return Job(
            norb=norb,
            nelec=nelec,
            algebra=self.algebra,
            sector=self.effective_sector,
            solver=self.solver,
            threads=lib.num_threads(),
            spin_dependent=spin_dependent,
            naux=naux,
        )

    def budget(self) -> Budget:
        """Start the clock."""
        return Budget(max_cycle=self.max_cycle, max_time=self.max_time, threads=lib.num_threads())

    def run(self, budget: Budget, goal: Goal, marks: Callable[[], Sequence[Array | float]]) -> Run:
        """A run, whose checkpoint recognises its problem by the arrays that ``marks`` gives."""
        checkpoint = None
        if self.checkpoint is not None:
            checkpoint = Checkpoint(self.checkpoint, signature(*marks()), self.orbitals)
        return Run(budget, goal, callback=self.callback, checkpoint=checkpoint)
