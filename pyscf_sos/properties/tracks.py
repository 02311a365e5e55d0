"""The solves for the energy and for each end, and the one checkpoint that they share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyscf_sos.files.checkpoint import Checkpoint, Datasets
from pyscf_sos.properties.question import Tilt
from pyscf_sos.properties.steering import Probe
from pyscf_sos.sdp.points import Dual
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.run import dual_datasets, stored_dual


@dataclass(kw_only=True)
class Track:
    """A series of solves with one sign, each started from the last.

    Nothing in it depends on the ceiling, so a run can be resumed with another.

    Attributes:
        scouted: the probes of scouts, which are too rough to keep beside the others.
        best: the solve with the best bound.
        state: what its solver last saved.
        resumed: that is from a file, and the next solve is to start from it.
    """

    name: str
    sign: int
    dispatcher: Dispatcher
    probes: list[Probe] = field(default_factory=list)
    scouted: list[Probe] = field(default_factory=list)
    best: tuple[Tilt, Dual] | None = None
    state: Datasets = field(default_factory=dict)
    resumed: bool = False

    def bound(self, ceiling: float) -> float:
        """The best one on ``sign * a``."""
        return -np.inf if self.best is None else bound_of(self.best[0], self.best[1].bound, ceiling)

    def offer(self, tilt: Tilt, dual: Dual, ceiling: float) -> None:
        if bound_of(tilt, dual.bound, ceiling) > self.bound(ceiling):
            self.best = tilt, dual

    def start_from(self, other: Track) -> None:
        if not (self.probes or self.resumed):
            self.dispatcher = other.dispatcher.fork()
            self.state, self.resumed = other.state, other.resumed

    def datasets(self) -> Datasets:
        own = {"probes": np.array(self.probes, dtype=float), **self.state}
        if self.best is not None:
            own |= {"multiplier": self.best[0].multiplier, **dual_datasets(self.best[1])}
        return {f"{self.name}.{key}": value for key, value in own.items()}

    def restore(self, stored: Datasets) -> None:
        named = ((*key.partition("."), value) for key, value in stored.items())
        own = {key: value for name, _, key, value in named if name == self.name}
        self.probes = [Probe(*row) for row in own.pop("probes").tolist()]
        if "multiplier" in own:
            tilt = Tilt(sign=self.sign, multiplier=float(own.pop("multiplier")))
            self.best = tilt, stored_dual(own)
        self.state, self.resumed = own, bool(own)


def bound_of(tilt: Tilt, value: float, ceiling: float) -> float:
    """What a bound on the tilt's objective gives for ``sign * a``."""
    return tilt.scale * value - tilt.multiplier * ceiling


@dataclass(frozen=True)
class Ledger:
    checkpoint: Checkpoint
    tracks: tuple[Track, ...]

    def restore(self) -> None:
        if (stored := self.checkpoint.read()) is not None:
            for track in self.tracks:
                track.restore(stored)

    def write(self) -> None:
        self.checkpoint.write({k: v for track in self.tracks for k, v in track.datasets().items()})


@dataclass(frozen=True)
class Page:
    """A track's part of the ledger, which a run takes for its checkpoint."""

    ledger: Ledger
    track: Track

    def due(self) -> bool:
        return self.ledger.checkpoint.due()

    def read(self) -> Datasets | None:
        resumed, self.track.resumed = self.track.resumed, False
        return {"iteration": 0, **self.track.state} if resumed else None

    def write(self, state: Datasets) -> None:
        """Keep the solver's own datasets. The bound among them is only for the tilt in hand."""
        own = dict(state)
        del own["iteration"]
        if "bound" in own:
            stored_dual(own)
        self.track.state = own
        if self.due():
            self.ledger.write()
