"""The one loop that runs every iterative method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.files.checkpoint import Datasets

#: A checkpoint is written after these seconds, or after that many times as long as the last took.
_SHORTEST_INTERVAL, _WORK_PER_WRITE = 2.0, 30


class Method(ABC):
    """An iteration. It reads no clock, counts nothing, and never looks for a limit or Ctrl-C."""

    #: The most between two lines of progress.
    steps_per_report = 30

    @abstractmethod
    def steps(self) -> Iterator[Step | None]:
        """Yield each step before taking it, and ``None`` when there is news. End when done."""

    def conclude(self) -> None:  # noqa: B027
        """Make the best of the point reached, since the step just yielded will not be granted."""

    def progress(self) -> Any:
        """What a callback is to see, or ``None`` while there is no result. It changes nothing."""
        return None

    def datasets(self) -> Datasets:
        """All that a later run needs to go on from here. It changes nothing."""
        return {}


class Store(Protocol):
    """A checkpoint, or a part of one."""

    def read(self) -> Datasets | None: ...
    def write(self, state: Datasets) -> None: ...


@dataclass
class _Timer:
    next_write: float = 0.0


@dataclass(frozen=True)
class Driver:
    """Grants steps within a budget, reports, writes checkpoints and answers Ctrl-C."""

    budget: Budget
    callback: Callable[[Any], None] | None = None
    store: Store | None = None
    _timer: _Timer = field(default_factory=_Timer)

    def restore(self) -> Datasets:
        """What the checkpoint holds, if there is one. The steps are counted on from there."""
        stored = (self.store and self.store.read()) or {}
        self.budget.meter.earlier = int(stored.pop("iteration", self.budget.meter.earlier))
        return stored

    def run(self, method: Method) -> None:
        """The first step is granted in any case, so that there is a result."""
        budget, meter = self.budget, self.budget.meter
        first = reported = meter.steps
        running, since = None, 0.0
        for step in method.steps():
            if step is None or meter.steps >= reported + method.steps_per_report:
                self.report(method.progress())
                reported = meter.steps
            if step is None:
                continue
            if running is not None:
                meter.measure(running, meter.seconds - since)
            running, since = step, meter.seconds
            if meter.steps > first and budget.limit:
                method.conclude()
                self.report(method.progress())
                break
            if meter.steps > first and since >= self._timer.next_write:
                self.save(method)
            meter.steps += 1
        self.save(method)

    def report(self, progress: Any) -> None:
        """From the first result on, Ctrl-C no longer raises, but ends the run."""
        if progress is None:
            return
        stop = self.budget.stop
        stop.defer()
        if self.callback is not None and not stop.requested:
            with stop.catching():
                self.callback(progress)

    def save(self, method: Method) -> None:
        if self.store is None:
            return
        before = self.budget.seconds
        if datasets := method.datasets():
            self.store.write({"iteration": self.budget.iteration, **datasets})
        now = self.budget.seconds
        self._timer.next_write = now + max(_SHORTEST_INTERVAL, _WORK_PER_WRITE * (now - before))
