"""Spends a budget on the solves for an interval: the energy first, and then both ends in rounds."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from functools import partial

from pyscf_sos.control.budget import Budget, next_round
from pyscf_sos.control.driver import Driver
from pyscf_sos.files.checkpoint import Checkpoint, signature
from pyscf_sos.interval import End
from pyscf_sos.properties.multiplier import MultiplierSearch, Request, Sample
from pyscf_sos.properties.question import Question, Tilt
from pyscf_sos.properties.series import Series, SeriesStore
from pyscf_sos.properties.settings import SETTINGS
from pyscf_sos.properties.tilted import Tilted
from pyscf_sos.result import Progress
from pyscf_sos.solvers.best import BestPoints, Goal, Side
from pyscf_sos.solvers.lowrank.rounds import LowRankState
from pyscf_sos.solvers.splitting.penalty_cycle import SplittingState
from pyscf_sos.variational.bracket import check_order


def _takes_trials(end: Series) -> bool:
    return not end.samples and isinstance(end.dispatcher.state, SplittingState | LowRankState)


class Search:
    """``conv_tol`` is an energy, or ``None`` for a share of the room below the ceiling.

    Only the ends with the ``signs`` are solved for: 1 is the lower one, and −1 the upper.
    """

    def __init__(
        self,
        question: Question,
        tilted: Tilted,
        ceiling: float,
        conv_tol: float | None,
        budget: Budget,
        signs: tuple[int, ...] = (1, -1),
    ) -> None:
        self._question, self._tilted, self._budget = question, tilted, budget
        self._signs = signs
        self._given_ceiling, options, unit = ceiling, question.options, question.energy_unit
        self._ceiling = (ceiling - question.ham.ecore) / unit
        self._multipliers = MultiplierSearch(self._ceiling, conv_tol and conv_tol / unit)
        series = tuple(
            Series(name=name, sign=sign, dispatcher=tilted.dispatcher.fork())
            for name, sign in (("energy", 0), ("lower", 1), ("upper", -1))
        )
        self._energy, self._ends, file = series[0], series[1:], None
        if options.checkpoint is not None:
            own, settings = signature(*tilted.identifying_data), "operator, algebra or sector"
            file = Checkpoint(options.checkpoint, own, tilted.attached, settings)
        self._store = SeriesStore(file, series, two_index=tilted.low_rank)
        self._store.restore()
        #: ``<h>`` and ``<a>`` in the last solve for the energy.
        self._untilted: tuple[float, float] | None = None
        self._driver = Driver(budget, store=file and self._store)
        # A checkpoint may be from slightly other integrals, so its bounds are proven anew.
        self._shown = {
            one.name: self._verified(one) if one.best and options.callback else -math.inf
            for one in series
        }

    def run(self) -> str:
        """Returns the status. The ends of ``dqg`` come first, so that no others are worse."""
        if self._store.two_index:
            self._search()
            if self._budget.limit:
                return self._budget.limit
            self._store.two_index = False
            room = max(self._room(), 0.0)
            for end in self._ends:
                end.first = end.best and end.best[0].multiplier * math.sqrt(room)
                end.dispatcher.state = None
            for series in (self._energy, *self._ends):
                series.samples, series.trials = [], []
        return self._search()

    def proven_ends(self) -> tuple[End, End]:
        """The best ends so far. After very few steps, those that need no solve are better."""

        def best(series: Series) -> End:
            plain = self._question.plain_end(series.sign, self._given_ceiling)
            solved = [] if series.best is None else [self._proven(series)]
            return max([*solved, plain], key=lambda end: end.certificate.lower_bound)

        lower, upper = self._ends
        if self._tilted.mirrored and lower.best is not None:
            upper.best = replace(lower.best[0], sign=-1), lower.best[1]
        return best(lower), best(upper)

    def confirms(self, ends: tuple[End, End]) -> bool:
        """Whether the verifier has proven about as much as the solves found."""
        tolerance = self._multipliers.tolerance(self._room())
        unit = self._question.operator_unit
        return all(
            self._shown[series.name] - end.certificate.lower_bound
            <= unit * tolerance * max(1.0, series.samples[-1].multiplier)
            for series, end in zip(self._ends, ends)
            if series.samples
        )

    @property
    def _is_low_rank(self) -> bool:
        return self._tilted.low_rank and not self._store.two_index

    def _room(self) -> float:
        """How far the ceiling lies above the bound on the energy."""
        return -self._energy.bound(self._ceiling)

    def _search(self) -> str:
        cut_short, energy = self._find_energy(), self._energy
        signs = (1,) if self._tilted.mirrored else self._signs
        ends = [end for end in self._ends if end.sign in signs]
        if self._budget.limit:
            return self._budget.limit
        for end in ends:
            end.dispatcher.state = end.dispatcher.state or energy.dispatcher.state
        if not self._store.two_index:
            energy.dispatcher.state = None  # frees its memory
        self._try_multipliers(list(filter(_takes_trials, ends)))
        settled = self._tighten(ends) and not any(end.samples[-1].stalled for end in ends)
        return cut_short or ("converged" if settled else self._budget.limit or "stalled")

    def _find_energy(self) -> str | None:
        """Returns the limit that cut this short, if any."""
        energy, share = self._energy, self._budget.share(SETTINGS.energy_share)
        while request := self._multipliers.for_energy(energy.samples):
            if self._budget.stop.requested or (energy.samples and share.limit):
                break
            self._solve(energy, request, share)
        if self._room() < 0:
            ham, sector = self._question.ham, self._question.options.sector
            check_order(
                ham, sector, self._verified(energy), self._given_ceiling, self._question.target
            )
        return request and share.limit

    def _try_multipliers(self, ends: list[Series]) -> None:
        each = SETTINGS.trial_share * self._budget.steps_left() / max(len(ends), 1)
        fewest, most = SETTINGS.low_rank_trial_steps if self._is_low_rank else SETTINGS.trial_steps
        steps = min(each, most)
        for _ in range(SETTINGS.trial_rounds if steps >= fewest else 0):
            for end in ends:
                if self._budget.limit:
                    return
                start, request = end.dispatcher.state, self._request(end)
                assert request is not None
                self._solve(end, request, self._budget.share(steps=steps), "moments")
                if end.trials and self._multipliers.overshot(self._energy.samples, end.trials[-1]):
                    end.dispatcher.state = start

    def _tighten(self, ends: list[Series]) -> bool:
        """Rounds of one solve for each end. Returns whether nothing more is to be gained."""
        budget, first, count = self._budget, self._budget.iteration, len(ends)
        shortest = (
            SETTINGS.shortest_low_rank_round if self._is_low_rank else SETTINGS.shortest_round
        )
        for _ in range(SETTINGS.most_rounds):
            if not (wanted := [(end, r) for end in ends if (r := self._request(end))]):
                return True
            left = budget.steps_left() / len(wanted)
            length = next_round(shortest, (budget.iteration - first) / count, left)
            for done, (end, request) in enumerate(wanted):
                if budget.limit:
                    return False
                if length == left:
                    self._solve(end, request, budget.share(1 / (len(wanted) - done)), "bound")
                else:
                    # Under a limit any round may be the last, so each ends on its bound.
                    side: Side = "bound" if budget.is_limited else "both"
                    self._solve(end, request, budget.share(steps=length), side)
        return False

    def _request(self, end: Series) -> Request | None:
        about = end.samples or end.trials, _takes_trials(end), end.first
        return self._multipliers.for_end(self._energy.samples, *about)

    def _solve(self, series: Series, request: Request, share: Budget, side: Side = "both") -> None:
        tilt = Tilt(sign=series.sign, multiplier=request.multiplier)
        best = BestPoints(Goal(conv_tol=request.tolerance, side=side))
        callback, two_index = self._question.options.callback, self._store.two_index

        def show(line: Progress) -> None:
            assert callback is not None
            if best.dual is not None:
                self._note(series, tilt, self._tilted.bound(tilt, best.dual))
            name, primal = f"{series.name}: {line.solver}", self._in_user_units(tilt, line.primal)
            callback(replace(line, solver=name, bound=self._shown[series.name], primal=primal))

        series.dispatcher, self._store.running = series.dispatcher.fork(), series
        driver = replace(self._driver, budget=share, callback=callback and show)
        solve = partial(self._tilted.solve, tilt, series.dispatcher, best, driver, two_index)
        if (solution := share.stop.attempt(solve)) is None:
            return
        if tilt.bound(solution.dual.bound, self._ceiling) > series.bound(self._ceiling):
            series.best = tilt, solution.dual
        self._note(series, tilt, solution.bound)
        energy = solution.energy
        if not series.sign:
            self._untilted = energy, solution.expectation
        elif side == "moments" and self._untilted is not None:
            # The rise of <h> is of second order, so noise hides it. The response of <a> is of
            # first order, and on a parabola the rise is half the response over the multiplier.
            response = series.sign * (self._untilted[1] - solution.expectation)
            lowest = max(min(self._untilted[0], self._ceiling), self._ceiling - self._room())
            energy = lowest + 0.5 * response / request.multiplier
        sample = Sample(
            multiplier=request.multiplier,
            bound=tilt.scale * solution.dual.bound,
            energy=energy,
            tolerance=request.tolerance if best.converged else math.inf,
            stalled=not (best.converged or share.limit),
        )
        (series.trials if side == "moments" else series.samples).append(sample)
        self._multipliers.digits_are_cheap = best.solver == "ipm"
        self._store.write({})

    def _proven(self, series: Series) -> End:
        assert series.best is not None
        tilt, dual = series.best
        return self._question.end(tilt, *self._tilted.draft(tilt, dual), self._given_ceiling)

    def _verified(self, series: Series) -> float:
        """The best bound of a series in the user's units: on ``H``, on ``A``, or on ``−A``."""
        constant = 0.0 if series.sign else self._given_ceiling
        return constant + self._proven(series).certificate.lower_bound

    def _note(self, series: Series, tilt: Tilt, value: float) -> None:
        """Keep the best of the bounds on a series' tilts, in the user's units."""
        # A large multiplier makes the bound a small difference of large numbers.
        rounding = 4 * sys.float_info.epsilon
        value -= rounding * (abs(value) + abs(self._ceiling))
        bound = self._in_user_units(tilt, value) - abs(series.sign) * self._question.out_of_reach
        self._shown[series.name] = max(self._shown[series.name], bound - rounding * abs(bound))

    def _in_user_units(self, tilt: Tilt, value: float) -> float:
        question, found = self._question, tilt.bound(value, self._ceiling)
        if tilt.sign:
            return tilt.sign * question.operator.ecore + question.operator_unit * found
        return question.ham.ecore + question.energy_unit * value
