"""What every solver shares: options, the best iterate so far, and when to stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pyscf_sos.sdp.checkpoint import Checkpoint, State
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Progress:
    """A line of a solver's log.

    Attributes:
        solver: the method that is running.
        iteration: the steps taken so far.
        bound: the best lower bound so far, with its residual charged; ``-inf`` before the first.
        primal: the energy of the current pseudo-moments.
        violation: how far those break the constraints.
        seconds: the time since the start.
    """

    solver: str
    iteration: int
    bound: float
    primal: float
    violation: float
    seconds: float

    @property
    def gap(self) -> float:
        return self.primal - self.bound

    def __str__(self) -> str:
        return (
            f"{self.solver} cycle {self.iteration:6d}  bound = {self.bound:.10f}  "
            f"gap = {self.gap:9.2e}  violation = {self.violation:8.2e}  {self.seconds:7.1f} s"
        )


@dataclass(frozen=True)
class Dual:
    """A point of the dual cone, and the bound that it gives once its residual is charged."""

    bound: float
    gram: Array
    multipliers: Array


@dataclass(frozen=True)
class Primal:
    """Pseudo-moments, with the solver's best ``estimate`` of the optimum.

    Only ``trusted`` ones end a run.
    """

    y: Array
    value: float
    violation: float
    estimate: float
    trusted: bool = True


@dataclass
class Monitor:
    """Keeps the best points, so that any exit leaves a bound.

    Attributes:
        margin: what the verifier will charge for terms outside the program.
        state: where a solver starts from, and what it leaves behind for the next solve.
    """

    conv_tol: float
    max_cycle: int | None = None
    max_time: float | None = None
    threads: int = 1
    callback: Callable[[Progress], None] | None = None
    checkpoint: Checkpoint | None = None
    started: float = field(default_factory=time.perf_counter)
    margin: float = 0.0
    state: State = field(default_factory=dict)
    solver: str = ""
    iteration: int = 0
    first_iteration: int = 0
    dual: Dual | None = None
    primal: Primal | None = None
    interrupted: bool = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def bound(self) -> float:
        return -math.inf if self.dual is None else self.dual.bound - self.margin

    def error(self, primal: Primal | None) -> float:
        """The smallest tolerance that ``primal`` meets, against the best bound."""
        if primal is None:
            return math.inf
        # No number of steps could make up for a margin beyond the tolerance.
        bound = self.bound + (self.margin if self.margin > 0.8 * self.conv_tol else 0.0)
        return max(abs(primal.value - bound), primal.estimate - bound, primal.violation)

    @property
    def converged(self) -> bool:
        # The rest of the tolerance is for the verifier's rounding allowance.
        close = self.error(self.primal) <= 0.9 * self.conv_tol
        return close and self.primal is not None and self.primal.trusted

    @property
    def limit(self) -> str | None:
        """The limit that has been reached, if any."""
        if self.interrupted:
            return "interrupted"
        if self.max_cycle is not None and self.iteration - self.first_iteration >= self.max_cycle:
            return "max_cycle"
        if self.max_time is not None and self.seconds >= self.max_time:
            return "max_time"
        return None

    def interrupt(self) -> None:
        """Handle Ctrl-C, from an ``except`` block. With nothing to keep yet, it propagates."""
        if self.dual is None or self.primal is None:
            raise KeyboardInterrupt
        self.interrupted = True

    def record(self, dual: Dual | None, primal: Primal | None) -> None:
        if dual is not None and dual.bound - self.margin > self.bound:
            self.dual = dual
        if primal is not None and self._improves(primal):
            self.primal = primal
        if self.callback is not None and (shown := self.primal) is not None:
            numbers = (self.bound, shown.value, shown.violation, self.seconds)
            self.callback(Progress(self.solver, self.iteration, *numbers))

    def _improves(self, primal: Primal) -> bool:
        held = self.primal
        if held is None or self.dual is None or primal.violation <= held.violation:
            return True
        if primal.trusted != held.trusted:
            return primal.trusted
        return primal.trusted and self.error(primal) <= self.error(held)

    def save(self, state: State, final: bool = False) -> None:
        """Keep a solver's state, and write it to the checkpoint when that is due."""
        self.state = state
        if self.checkpoint is not None and (final or self.checkpoint.due()):
            best = {} if self.dual is None else vars(self.dual)
            self.checkpoint.write({"iteration": self.iteration, **state, **best})

    def resume(self) -> None:
        """Continue from the checkpoint, if there is one."""
        stored = self.checkpoint.read() if self.checkpoint is not None else None
        if stored is None:
            return
        self.iteration = self.first_iteration = int(stored.pop("iteration"))
        if "bound" in stored:
            bound = float(stored.pop("bound"))
            self.dual = Dual(bound, stored.pop("gram"), stored.pop("multipliers"))
        self.state = stored
