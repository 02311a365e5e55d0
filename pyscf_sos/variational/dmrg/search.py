"""Compares choices of orbitals, and widens the best state for as long as that pays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyscf_sos.control.stop import current_stop
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.proofs.witness import MatrixProduct
from pyscf_sos.result import Result
from pyscf_sos.typing import Array
from pyscf_sos.variational import fci, memory, truncated
from pyscf_sos.variational.attempts import attempt
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.dmrg import limits
from pyscf_sos.variational.dmrg.run import Run, Stage
from pyscf_sos.variational.dmrg.settings import SETTINGS
from pyscf_sos.variational.dmrg.sites import Sites, candidate_sites, local_sites
from pyscf_sos.variational.integrals import ScaledIntegrals, is_sparse
from pyscf_sos.variational.levels import Level, Unreached
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.signs import found_orbsym
from pyscf_sos.verifier.effort import STEPS_PER_SECOND
from pyscf_sos.verifier.witnesses.matrix_products import likely_effort

#: A rotation makes sparse integrals dense, so none is tried if there are more than these.
_MOST_FILL = 1_000_000


class _Outcome(NamedTuple):
    """That of a stage, with the energy that it gained and the seconds that it took."""

    run: Run
    stage: Stage
    found: Candidate
    gain: float
    seconds: float


@dataclass
class Search:
    """After Ctrl-C, or at the deadline, it gives the best states that it has.

    Attributes:
        relaxed: a solve whose 1-RDM gives the natural orbitals and their filling.
        any_irrep: the level is the lowest over all irreps, so one may be chosen for it.
    """

    ham: Hamiltonian
    integrals: ScaledIntegrals
    bond_dim: int
    max_memory: float
    pacing: Pacing
    relaxed: Result | None
    any_irrep: bool
    _best: dict[Level, Candidate] = field(default_factory=dict)
    _sweeps: int = 0

    def rough_state(self, level: Level) -> Candidate:
        """That of the trials, which compare the orbitals."""
        return self._state(level, rough=True)

    def lowest_state(self, level: Level) -> Candidate:
        return self._state(level, rough=False)

    def _state(self, level: Level, rough: bool) -> Candidate:
        integrals, about = self.integrals, (self.max_memory, self.pacing, level)
        if not integrals.largest:  # block2 cannot build an empty operator
            return truncated.lowest_state(self.ham, integrals.orbsym.tolist(), *about)
        if integrals.norb < 3 or level.dimension(integrals.orbsym.tolist()) <= integrals.norb:
            return fci.lowest_state(integrals, *about)  # too little to sweep over
        if not (stop := current_stop()).requested and self.pacing.seconds_left > 0:
            with stop.catching(), ExitStack() as processes:
                trial = self._best_trial(level, processes)
                if trial is not None and not rough:
                    self._widen(level, trial)
        if level not in self._best:
            raise Unreached
        return self._best[level]

    @property
    def _memory_left(self) -> float:
        return self.max_memory - 2 * self.integrals.megabytes

    def _any_is_exact(self, bond_dim: int) -> bool:
        return 4 ** (self.integrals.norb // 2) <= bond_dim

    def _choices(self, level: Level) -> Iterator[Sites]:
        integrals = self.integrals
        sizes = integrals.norb, len(integrals.distinct), integrals.norb**4, level.nelec, level.pure
        # While a trial runs, the best one so far waits.
        trials = 2 * limits.megabytes(*sizes, SETTINGS.first_bond_dim) + limits.RESIDENT_MB
        needed = max(limits.megabytes(*sizes, self.bond_dim), trials)
        fits = needed <= min(self._memory_left - limits.RESIDENT_MB, limits.reservable())
        fills_in = integrals.eris[1].size > _MOST_FILL and is_sparse(integrals.eris[1])
        if not fits or fills_in or self._any_is_exact(self.bond_dim):
            return islice(local_sites(integrals, level, np.eye(integrals.norb)), 1)
        orbsym = found_orbsym(self.ham) if self.any_irrep and integrals.parts == 1 else ()
        symmetric = ScaledIntegrals.of(self.ham, orbsym) if any(orbsym) else None
        return candidate_sites(integrals, level, self._rdm1(level), symmetric)

    def _rdm1(self, level: Level) -> Array | None:
        """That of the lower bound, if it is about this level and better than a model's."""
        if (relaxed := self.relaxed) is None or not relaxed.certificate.algebra.startswith("dqg"):
            return None
        rdm1 = relaxed.make_rdm1()
        alike = not level.root and abs(np.trace(rdm1) - sum(level.nelec)) < 0.5
        return rdm1 if alike and relaxed.violation <= SETTINGS.most_violation else None

    def _best_trial(self, level: Level, processes: ExitStack) -> _Outcome | None:
        """``None`` if the time was too short for any."""
        best, share, seconds = None, self.pacing.share(SETTINGS.trial_share), 0.0
        for sites in (choices := list(self._choices(level))):
            if self.pacing.seconds_left <= 0 or (best and share.seconds_left < seconds):
                break
            started = self.pacing.budget.seconds
            processes.callback((run := Run(sites, self._memory_left)).close)
            try_out = partial(self._trial, level, run, best, share if best else self.pacing)
            last_hope = best is None and sites is choices[-1]
            trial = try_out() if last_hope else attempt("one choice of orbitals", try_out)
            seconds = self.pacing.budget.seconds - started
            if trial is None or (best and best.found.energy <= trial.found.energy):
                run.close()
                continue
            if best is not None:
                best.run.close()
            best = trial
        return best

    def _trial(
        self, level: Level, run: Run, rival: _Outcome | None, pacing: Pacing
    ) -> _Outcome | None:
        stage = self._stage(min(SETTINGS.first_bond_dim, self.bond_dim), SETTINGS.rough, math.inf)
        if (first := self._advance(level, run, stage, pacing)) is None:
            return None
        if rival and first.found.energy - rival.found.energy > SETTINGS.hopeless * rival.gain:
            return None
        return self._advance(level, run, stage, pacing, first.found) or first

    def _stage(self, bond_dim: int, accuracy: tuple[float, float], gain: float) -> Stage:
        most = SETTINGS.cutoff_by_gain * gain / self.integrals.unit
        cutoff = next(own for own in SETTINGS.cutoffs if own <= most)
        exact = self._any_is_exact(self.bond_dim)
        return Stage(bond_dim=bond_dim, accuracy=accuracy, cutoff=0.0 if exact else cutoff)

    def _widen(self, level: Level, last: _Outcome) -> None:
        """Ends at ``bond_dim``, or where a wider stage would not fit or not pay."""
        least_gain, polished = last.gain, 0
        while polished < SETTINGS.most_last_stages:
            width = last.stage.bond_dim
            wider = round(SETTINGS.growth * width)
            wider = self.bond_dim if SETTINGS.growth**0.5 * wider > self.bond_dim else wider
            if not self._affords(last, wider) and not self._affords(last, wider := width):
                return
            least_gain = min(least_gain, SETTINGS.next_gain * last.gain)
            polished += wider == width
            stage = self._stage(
                wider, SETTINGS.last if wider == width else SETTINGS.fine, least_gain
            )
            if (later := self._advance(level, last.run, stage, self.pacing, last.found)) is None:
                return
            if polished and max(later.gain, least_gain) < SETTINGS.settled * self.integrals.unit:
                return
            last = later

    def _affords(self, last: _Outcome, bond_dim: int) -> bool:
        ratio, (reserve, megabytes) = bond_dim / last.stage.bond_dim, self._check_needs(last.found)
        rise = ratio**SETTINGS.time_power
        gain = last.gain * (SETTINGS.next_gain if ratio > 1 else SETTINGS.repeated_gain)
        fits = ratio == 1 or megabytes * ratio**2 <= memory.available(self.max_memory)
        return fits and self.pacing.grants(
            last.found.energy, gain, rise * last.seconds, rise * reserve
        )

    def _check_needs(self, found: Candidate) -> tuple[float, float]:
        """The seconds and the MB that the verifier will take for these states."""
        assert isinstance(found.state, MatrixProduct)
        effort = likely_effort(found.state, limits.term_count(self.ham))
        return effort.steps / STEPS_PER_SECOND, effort.scratch / 1e6

    def _advance(
        self, level: Level, run: Run, stage: Stage, pacing: Pacing, before: Candidate | None = None
    ) -> _Outcome | None:
        best, started = self._best.get(level), self.pacing.budget.seconds
        found = run.advance(stage, pacing, self._check_needs(best)[0] if best else 0.0)
        if found is None:
            return None
        if best is None or found.energy <= best.energy:
            self._best[level] = found
        self._sweeps += SETTINGS.sweeps
        self.pacing.show(f"dmrg {stage.bond_dim}", self._sweeps, found.energy)
        gain = math.inf if before is None else abs(before.energy - found.energy)
        return _Outcome(run, stage, found, gain, self.pacing.budget.seconds - started)
