"""Spends a budget on the solves for an interval: the energy first, and then both ends in turn."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from pyscf_sos.files.checkpoint import Checkpoint, signature
from pyscf_sos.interval import End
from pyscf_sos.properties.question import Question, Tilt
from pyscf_sos.properties.schedule import Schedule
from pyscf_sos.properties.steering import Probe, Steering, Step
from pyscf_sos.properties.tilted import Tilted
from pyscf_sos.properties.tracks import Ledger, Page, Track, bound_of
from pyscf_sos.result import Progress
from pyscf_sos.solvers.best import Goal, Side
from pyscf_sos.solvers.budget import Budget
from pyscf_sos.solvers.dispatch import Dispatcher
from pyscf_sos.solvers.run import Run

_MOST_ROUNDS = 20


class Search:
    """``conv_tol`` is an energy, or ``None`` for a share of the room below the ceiling."""

    def __init__(
        self,
        question: Question,
        tilted: Tilted,
        ceiling: float,
        conv_tol: float | None,
        budget: Budget,
    ) -> None:
        self._question, self._tilted, self._budget = question, tilted, budget
        self._given_ceiling, options, unit = ceiling, question.options, question.energy_unit
        self._ceiling = (ceiling - question.ham.ecore) / unit
        self._steering = Steering(self._ceiling, conv_tol and conv_tol / unit)
        self._schedule = Schedule(budget)
        tracks = tuple(
            Track(name=name, sign=sign, dispatcher=Dispatcher(options.solver))
            for name, sign in (("energy", 0), ("lower", 1), ("upper", -1))
        )
        self._ground, self._ends = tracks[0], tracks[1:]
        #: The limit that ended a solve which no later one made up for.
        self._cut_short: str | None = None
        self._ledger = None
        if options.checkpoint is not None:
            attached, marks = {"frame": tilted.frame}, signature(*tilted.marks)
            file = Checkpoint(options.checkpoint, marks, attached, "operator, algebra or sector")
            self._ledger = Ledger(file, tracks)
            self._ledger.restore()

    def find_ground(self) -> float | None:
        """Solve for the energy. Returns its certified bound if that may be above the ceiling."""
        ground, allowance = self._ground, self._schedule.for_ground()
        while step := self._steering.for_ground(ground.probes):
            if ground.probes and allowance.limit:
                self._cut_short = allowance.limit
                break
            self._schedule.note_ground(self._solve(ground, step, allowance))
        if ground.bound(self._ceiling) <= 0:
            return None
        return self._given_ceiling + self._proven(ground).certificate.lower_bound

    def tighten_ends(self) -> str:
        """Returns the status."""
        ground, searched = self._ground, self._ends[: 1 if self._tilted.mirrored else 2]
        open_ends = list(searched)
        for track in open_ends:
            track.start_from(ground)
        ground.dispatcher = Dispatcher("auto")  # lets go of its solution
        for _ in range(_MOST_ROUNDS):
            steps = [self._next_step(track) for track in open_ends]
            open_ends = [track for track, step in zip(open_ends, steps) if step]
            this = self._schedule.next_round(len(open_ends))
            for k, (track, step) in enumerate(zip(list(open_ends), filter(None, steps))):
                if self._budget.limit:
                    return self._budget.limit
                allowance = self._schedule.for_end(this, k)
                if this.side == "moments":
                    self._scout(track, step, allowance)
                else:
                    self._solve(track, step, allowance, this.side)
                if this.is_last and allowance.limit:
                    self._cut_short = allowance.limit
                    open_ends.remove(track)
            if not open_ends:
                break
        settled = not open_ends and not any(track.probes[-1].stalled for track in searched)
        return self._cut_short or ("converged" if settled else "stalled")

    def proven_ends(self) -> tuple[End, End]:
        """The best ends so far. After very few steps, those that need no solve are better."""

        def best(track: Track) -> End:
            plain = self._question.plain_end(track.sign, self._given_ceiling)
            solved = [] if track.best is None else [self._proven(track)]
            return max([*solved, plain], key=lambda end: end.certificate.lower_bound)

        lower, upper = self._ends
        if self._tilted.mirrored and lower.best is not None:
            upper.best = replace(lower.best[0], sign=-1), lower.best[1]
        return best(lower), best(upper)

    def _next_step(self, end: Track) -> Step | None:
        scouted = self._schedule.scouts and not end.probes
        return self._steering.for_end(self._ground.probes, end.probes or end.scouted, scouted)

    def _proven(self, track: Track) -> End:
        assert track.best is not None
        tilt, dual = track.best
        return self._question.end(tilt, *self._tilted.draft(tilt, dual), self._given_ceiling)

    def _scout(self, track: Track, step: Step, allowance: Budget) -> None:
        before = track.dispatcher, track.state, track.resumed
        self._solve(track, step, allowance, "moments")
        if self._steering.overshot(self._ground.probes, track.scouted[-1]):
            track.dispatcher, track.state, track.resumed = before

    def _solve(self, track: Track, step: Step, allowance: Budget, side: Side = "both") -> Run:
        tilt, first = Tilt(sign=track.sign, multiplier=step.multiplier), allowance.iteration
        show = partial(self._show, track, tilt, self._budget.iteration - first)
        run = Run(
            allowance,
            Goal(conv_tol=step.tolerance, side=side),
            callback=self._question.options.callback and show,
            checkpoint=None if self._ledger is None else Page(self._ledger, track),
        )
        track.dispatcher = track.dispatcher.fork()
        try:
            solution = self._tilted.solve(tilt, track.dispatcher, run)
        finally:
            self._budget.iteration += allowance.iteration - first
        track.offer(tilt, solution.dual, self._ceiling)
        probe = Probe(
            multiplier=step.multiplier,
            bound=tilt.scale * solution.dual.bound,
            energy=solution.energy,
            tolerance=step.tolerance if run.best.converged else math.inf,
            stalled=not run.finished,
        )
        (track.scouted if side == "moments" else track.probes).append(probe)
        self._steering.digits_are_cheap = run.solver == "ipm"
        if self._ledger is not None:
            self._ledger.write()
        if allowance.interrupted:
            raise KeyboardInterrupt
        return run

    def _show(self, track: Track, tilt: Tilt, steps_before: int, progress: Progress) -> None:
        """Report in the user's units: of ``H``, of ``A`` for the lower end, or of ``−A``."""
        question, ceiling = self._question, self._ceiling
        unit, constant = question.operator_unit, track.sign * question.operator.ecore
        if not track.sign:
            unit, constant = question.energy_unit, self._given_ceiling
        bound = max(track.bound(ceiling), bound_of(tilt, progress.bound, ceiling))
        shown = replace(
            progress,
            solver=f"{track.name}: {progress.solver}",
            iteration=steps_before + progress.iteration,
            bound=constant + unit * bound,
            primal=constant + unit * bound_of(tilt, progress.primal, ceiling),
            seconds=self._budget.seconds,
        )
        assert question.options.callback is not None
        question.options.callback(shown)
