"""Spends a budget on the solves for an interval: the energy first, and then both ends in turn."""

from __future__ import annotations

import math
import sys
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
_ROUNDING = 4 * sys.float_info.epsilon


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
        # A checkpoint may be from slightly other integrals, so its bounds are proven anew.
        self._shown = {
            track.name: self._verified(track) if track.best and options.callback else -math.inf
            for track in tracks
        }

    def find_ground(self) -> float | None:
        """Solve for the energy. Returns its certified bound if that may be above the ceiling."""
        ground, allowance = self._ground, self._schedule.for_ground()
        while step := self._steering.for_ground(ground.probes):
            if self._budget.stop.requested or (ground.probes and allowance.limit):
                self._cut_short = allowance.limit
                break
            self._schedule.note_ground(self._solve(ground, step, allowance))
        if ground.bound(self._ceiling) <= 0:
            return None
        return self._verified(ground)

    def tighten_ends(self) -> str:
        """Returns the status."""
        ground, searched = self._ground, self._ends[: 1 if self._tilted.mirrored else 2]
        open_ends = list(searched)
        if self._budget.stop.requested:
            return "interrupted"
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
                if self._budget.stop.requested:
                    return "interrupted"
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

    def confirms(self, ends: tuple[End, End]) -> bool:
        """Whether the verifier has proven about as much as the solves found."""
        tolerance = self._steering.tolerance(self._ceiling - self._ground.bound(self._ceiling))
        unit = self._question.operator_unit
        return all(
            self._shown[track.name] - end.certificate.lower_bound
            <= unit * tolerance * max(1.0, track.probes[-1].multiplier)
            for track, end in zip(self._ends, ends)
            if track.probes
        )

    def _next_step(self, end: Track) -> Step | None:
        scouted = self._schedule.scouts and not end.probes
        return self._steering.for_end(self._ground.probes, end.probes or end.scouted, scouted)

    def _proven(self, track: Track) -> End:
        assert track.best is not None
        tilt, dual = track.best
        return self._question.end(tilt, *self._tilted.draft(tilt, dual), self._given_ceiling)

    def _verified(self, track: Track) -> float:
        """The best bound of a track in the user's units: on ``H``, on ``A``, or on ``−A``."""
        constant = 0.0 if track.sign else self._given_ceiling
        return constant + self._proven(track).certificate.lower_bound

    def _scout(self, track: Track, step: Step, allowance: Budget) -> None:
        before = track.dispatcher, track.state, track.resumed
        self._solve(track, step, allowance, "moments")
        if track.scouted and self._steering.overshot(self._ground.probes, track.scouted[-1]):
            track.dispatcher, track.state, track.resumed = before

    def _solve(self, track: Track, step: Step, allowance: Budget, side: Side = "both") -> Run:
        tilt, first = Tilt(sign=track.sign, multiplier=step.multiplier), allowance.iteration
        steps_before = self._budget.iteration - first

        def show(progress: Progress) -> None:
            if (dual := run.best.dual) is not None:
                self._note(track, tilt, self._tilted.bound(tilt, dual))
            self._show(track, tilt, replace(progress, iteration=steps_before + progress.iteration))

        run = Run(
            allowance,
            Goal(conv_tol=step.tolerance, side=side),
            callback=self._question.options.callback and show,
            checkpoint=None if self._ledger is None else Page(self._ledger, track),
        )
        track.dispatcher = track.dispatcher.fork()
        solution = allowance.stop.attempt(partial(self._tilted.solve, tilt, track.dispatcher, run))
        self._budget.iteration += allowance.iteration - first
        if solution is None:
            return run
        track.offer(tilt, solution.dual, self._ceiling)
        self._note(track, tilt, solution.bound)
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
        return run

    def _note(self, track: Track, tilt: Tilt, value: float) -> None:
        """Keep the best of the bounds on a track's tilts, in the user's units."""
        # A large multiplier makes the bound a small difference of large numbers.
        value -= _ROUNDING * (abs(value) + abs(self._ceiling))
        bound = self._in_user_units(tilt, value) - abs(track.sign) * self._question.unsteered
        self._shown[track.name] = max(self._shown[track.name], bound - _ROUNDING * abs(bound))

    def _in_user_units(self, tilt: Tilt, value: float) -> float:
        question, found = self._question, bound_of(tilt, value, self._ceiling)
        if tilt.sign:
            return tilt.sign * question.operator.ecore + question.operator_unit * found
        return question.ham.ecore + question.energy_unit * value

    def _show(self, track: Track, tilt: Tilt, progress: Progress) -> None:
        shown = replace(
            progress,
            solver=f"{track.name}: {progress.solver}",
            bound=self._shown[track.name],
            primal=self._in_user_units(tilt, progress.primal),
            seconds=self._budget.seconds,
        )
        assert self._question.options.callback is not None
        self._question.options.callback(shown)
