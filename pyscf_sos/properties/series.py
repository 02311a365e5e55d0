"""The solves for the energy and for each end, and the one checkpoint that they share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyscf_sos.files.checkpoint import Checkpoint, Datasets
from pyscf_sos.properties.multiplier import Sample
from pyscf_sos.properties.question import Tilt
from pyscf_sos.sdp.points import Dual
from pyscf_sos.solvers.dispatch import Dispatcher, stored_state
from pyscf_sos.solvers.method import dual_datasets, stored_dual


@dataclass(kw_only=True)
class Series:
    """Solves with one sign, each started from the last.

    Nothing in it depends on the ceiling, so a run can be resumed with another.

    Attributes:
        trials: samples that are too rough to keep beside the others.
        best: the solve with the best bound.
        first: the best multiplier of a weaker algebra, times the root of its room.
    """

    name: str
    sign: int
    dispatcher: Dispatcher
    samples: list[Sample] = field(default_factory=list)
    trials: list[Sample] = field(default_factory=list)
    best: tuple[Tilt, Dual] | None = None
    first: float | None = None

    def bound(self, ceiling: float) -> float:
        """The best one on ``sign * a``."""
        return -np.inf if self.best is None else self.best[0].bound(self.best[1].bound, ceiling)

    def datasets(self, running: Datasets) -> Datasets:
        """A running solver holds the state, and then that is in its datasets."""
        state = self.dispatcher.state
        own = {
            "probes": np.array(self.samples, dtype=float),
            **(state.datasets() if state else running),
        }
        if self.best is not None:
            own |= {"multiplier": self.best[0].multiplier, **dual_datasets(self.best[1])}
        return {f"{self.name}.{key}": value for key, value in own.items()}

    def restore(self, stored: Datasets) -> None:
        named = ((*key.partition("."), value) for key, value in stored.items())
        own = {key: value for name, _, key, value in named if name == self.name}
        self.samples = [Sample(*row) for row in own["probes"].tolist()]
        self.dispatcher.state = stored_state(own)
        if (dual := stored_dual(own)) is not None:
            self.best = Tilt(sign=self.sign, multiplier=float(own["multiplier"])), dual


@dataclass
class SeriesStore:
    """The checkpoint of an interval, as the driver of each solve sees it.

    Attributes:
        two_index: the samples are those of ``dqg``, with which a three-index search begins.
    """

    file: Checkpoint | None
    series: tuple[Series, ...]
    two_index: bool
    running: Series | None = None

    def restore(self) -> None:
        if stored := self.file and self.file.read():
            self.two_index = bool(stored.get("two_index", False))
            for series in self.series:
                series.restore(stored)

    def read(self) -> None:
        """Each series has its start from ``restore``."""

    def write(self, state: Datasets) -> None:
        if self.file is not None:
            solver = {key: value for key, value in state.items() if key != "iteration"}
            stored_dual(solver)  # that bound is only for the tilt in hand
            datasets = {"two_index": self.two_index}
            for series in self.series:
                datasets |= series.datasets(solver if series is self.running else {})
            self.file.write(datasets)
