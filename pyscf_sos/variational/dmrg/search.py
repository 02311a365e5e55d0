"""Compares choices of orbitals, and widens the best state for as long as that pays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyscf_sos.control.stop import current_stop
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.proofs.witness import MatrixProduct
from pyscf_sos.result import Result
from pyscf_sos.variational import fci, memory, truncated
from pyscf_sos.variational.attempts import attempt
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.dmrg import limits
from pyscf_sos.variational.dmrg.run import Run, Stage
from pyscf_sos.variational.dmrg.settings import SETTINGS
from pyscf_sos.variational.dmrg.sites import Sites, candidate_sites, given_sites
from pyscf_sos.variational.integrals import ScaledIntegrals, is_sparse
from pyscf_sos.variational.levels import Level, Unreached
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.signs import found_orbsym
from pyscf_sos.verifier.effort import STEPS_PER_SECOND
from pyscf_sos.verifier.witnesses.matrix_products import likely_effort

#: A rotation makes sparse integrals dense, so none is tried if there are more than these.
_MOST_FILL = 1_000_000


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
                    self._widen(level, *trial)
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
            return iter([given_sites(integrals, level)])
        rdm1 = None if self.relaxed is None or level.root else self.relaxed.make_rdm1()
        if rdm1 is not None and abs(np.trace(rdm1) - sum(level.nelec)) > 0.5:
            rdm1 = None
        orbsym = found_orbsym(self.ham) if self.any_irrep else ()
        symmetric = ScaledIntegrals.of(self.ham, orbsym) if any(orbsym) else None
        return candidate_sites(integrals, level, rdm1, symmetric)

    def _best_trial(
        self, level: Level, processes: ExitStack
    ) -> tuple[Run, Candidate, float] | None:
        """The run, its state and its seconds. ``None`` if the time was too short for any."""
        stage = Stage(
            bond_dim=min(SETTINGS.first_bond_dim, self.bond_dim),
            sweeps=SETTINGS.trial_sweeps,
            accuracy=SETTINGS.rough,
            cutoff=0.0 if self._any_is_exact(self.bond_dim) else SETTINGS.trial_cutoff,
        )
        best, share = None, self.pacing.share(SETTINGS.trial_share)
        for sites in (choices := list(self._choices(level))):
            if best is not None and share.seconds_left < best[2]:
                break
            processes.callback((run := Run(sites, self._memory_left)).close)
            started, advance = self.pacing.budget.seconds, partial(self._advance, level, run, stage)
            last_hope = best is None and sites is choices[-1]
            found = advance() if last_hope else attempt("one choice of orbitals", advance)
            trial = found and (run, found, self.pacing.budget.seconds - started)
            if trial and (best is None or trial[1].energy < best[1].energy):
                best, trial = trial, best
            if not found or trial:
                (trial[0] if trial else run).close()
            if self.pacing.seconds_left <= 0:
                break
        return best

    def _widen(self, level: Level, run: Run, found: Candidate, seconds: float) -> None:
        bond_dim, gain, last_stages = min(SETTINGS.first_bond_dim, self.bond_dim), math.inf, 0
        seconds *= SETTINGS.stage_sweeps / SETTINGS.trial_sweeps
        compared = False
        while last_stages < SETTINGS.most_last_stages:
            wider = min(round(SETTINGS.growth * bond_dim), self.bond_dim)
            wider = self.bond_dim if SETTINGS.growth**0.5 * wider > self.bond_dim else wider
            rise = (wider / bond_dim) ** SETTINGS.time_power
            reserve, megabytes = self._check_needs(found)
            pays = self.pacing.grants(
                found.energy, SETTINGS.next_gain * gain, rise * seconds, rise * reserve
            )
            if not (
                pays and megabytes * (wider / bond_dim) ** 2 <= memory.available(self.max_memory)
            ):
                if wider == bond_dim or compared:
                    return
                wider, rise = bond_dim, 1.0  # the trial's operator was too rough to end on
            last_stages += wider == bond_dim
            accuracy = SETTINGS.last if last_stages else SETTINGS.fine
            cutoff = 0.0 if self._any_is_exact(self.bond_dim) else SETTINGS.cutoff
            stage = Stage(
                bond_dim=wider, sweeps=SETTINGS.stage_sweeps, accuracy=accuracy, cutoff=cutoff
            )
            started = self.pacing.budget.seconds
            if (later := self._advance(level, run, stage, replaces=not compared)) is None:
                return
            # Energies with the trial's operator are not comparable with the later ones.
            gain, found, compared = abs(found.energy - later.energy), later, True
            bond_dim, seconds = wider, self.pacing.budget.seconds - started
            if last_stages and gain < SETTINGS.settled * self.integrals.unit:
                return

    def _check_needs(self, found: Candidate) -> tuple[float, float]:
        """The seconds and the MB that the verifier will take for these states."""
        assert isinstance(found.state, MatrixProduct)
        effort = likely_effort(found.state, limits.term_count(self.ham))
        return effort.steps / STEPS_PER_SECOND, effort.scratch / 1e6

    def _advance(
        self, level: Level, run: Run, stage: Stage, replaces: bool = False
    ) -> Candidate | None:
        best = self._best.get(level)
        found = run.advance(stage, self.pacing, self._check_needs(best)[0] if best else 0.0)
        if found is not None:
            if best is None or replaces or found.energy <= best.energy:
                self._best[level] = found
            self._sweeps += stage.sweeps
            self.pacing.show(f"dmrg {stage.bond_dim}", self._sweeps, found.energy)
        return found
