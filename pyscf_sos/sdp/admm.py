"""Runs the splitting through cycles of penalties.

No single penalty suits both sides. A small one drives the Gram matrix to an exact identity, and
a large one drives the moments into the cone. Each also damps modes that the other leaves almost
untouched, so sweeping through them converges much faster than any fixed value.
"""

from __future__ import annotations

import math
import os
import time

import numpy as np

from pyscf_sos.sdp.checkpoint import State
from pyscf_sos.sdp.monitor import Monitor, Primal
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.splitting import K, Splitting
from pyscf_sos.sdp.workers import start_workers

#: The steps between the first rescalings of the generators.
_WARM_UP = eval(os.environ.get("WU", "(10, 20, 30)"))
#: The powers of ten by which the stages of a cycle multiply the balanced penalty.
_CYCLE = eval(os.environ.get("CY", "(0, -1, -2, -3, -4, 0, 1, 2, 3, 4, 2, 1)"))
_TOP = _CYCLE.index(max(_CYCLE))
_FIRST_LENGTH, _GROWTH, _LONGEST = K("KK", 25), K("GROW", 1.3), 1000
_BALANCE = K("REL", 5)
_MOST_STEPS = 200_000
_SECONDS_BETWEEN_REPORTS = 60


def step_cost(program: Program) -> float:
    """The rough time of one iteration, in seconds of a typical core."""
    sizes = program.cone.sizes.astype(float)
    return float((1e-10 * sizes**3 + 6e-8 * sizes**2).sum()) + 2e-9 * program.matrix.nnz + 3e-4


def solve(program: Program, monitor: Monitor, most_steps: int = _MOST_STEPS) -> None:
    monitor.solver = "admm"
    useful = min(4, len(program.cone.stacks)) if step_cost(program) > 3e-3 else 1
    with start_workers(monitor.threads, useful) as workers:
        cycles = _Cycles(Splitting(program, workers), monitor, most_steps)
        try:
            cycles.run()
        except KeyboardInterrupt:
            monitor.interrupt()
        monitor.save(cycles.state(), final=True)


class _Cycles:
    """Stages before zero are the warm-up, and later ones walk through ``_CYCLE``."""

    def __init__(self, splitting: Splitting, monitor: Monitor, most_steps: int) -> None:
        self._splitting, self._monitor = splitting, monitor
        self._started, self._first_step = time.perf_counter(), monitor.iteration
        self._last_step, self._reported = monitor.iteration + most_steps, self._started
        if "admm_gram" in (state := monitor.state):
            splitting.rescale(state["admm_scales"])
            self._moments, self._gram = state["admm_moments"], state["admm_gram"]
            self._stage, self._done = int(state["admm_stage"]), int(state["admm_done"])
        else:
            self._moments = 0.25 * splitting.program.cone.identity()
            self._gram = splitting.smallest_gram()
            self._stage, self._done = -len(_WARM_UP), 0
        # Small penalties blur the moments, which therefore wait here for the next large one.
        self._kept_moments = self._moments
        self._previous_value = math.inf

    def state(self) -> State:
        # After convergence the next solve has another objective, and starts a short cycle.
        over = self._monitor.converged
        return {
            "admm_scales": self._splitting.scales,
            "admm_moments": self._kept_moments,
            "admm_gram": self._gram,
            "admm_stage": min(self._stage, 0) if over else self._stage,
            "admm_done": 0 if over else self._done,
        }

    @property
    def _finished(self) -> bool:
        monitor = self._monitor
        return bool(monitor.converged or monitor.limit or monitor.iteration >= self._last_step)

    def run(self) -> None:
        while True:
            place = self._stage % len(_CYCLE)
            power = _CYCLE[place] if self._stage >= 0 else 0
            if self._done == 0 and self._stage > -len(_WARM_UP) and self._wants_rescale():
                self._rescale()
            self._run_stage(power)
            primal_settled = self._report(power)
            if self._finished:
                return
            self._stage, self._done = self._stage + 1, 0
            if power > 0 and place < _TOP and primal_settled:
                # Climbing further would gain nothing: come down from here.
                self._stage += next(
                    (k for k, p in enumerate(_CYCLE[place + 1 :]) if p < power),
                    len(_CYCLE) - place - 1,
                )

    def _wants_rescale(self) -> bool:
        return self._stage <= 0 or (K("RS", 1) and self._stage % len(_CYCLE) == 0)

    def _rescale(self) -> None:
        splitting = self._splitting
        factor = splitting.rescale(splitting.balanced_scales(self._kept_moments, self._gram))
        self._kept_moments, self._gram = self._kept_moments * factor, self._gram / factor

    def _run_stage(self, power: int) -> None:
        splitting, monitor = self._splitting, self._monitor
        sizes = float(np.linalg.norm(self._gram)), float(np.linalg.norm(self._kept_moments))
        balanced = _BALANCE * (sizes[0] or 1.0) / max(sizes[1], 1e-3)
        if self._stage == -len(_WARM_UP):
            balanced *= K("P0", 0.2)
        moments = self._moments if power < -1 else self._kept_moments
        splitting.restart(moments, self._gram, balanced * 10.0**power)
        length = self._stage_length()
        while True:
            splitting.step()
            monitor.iteration += 1
            self._done += 1
            over = self._done >= length or splitting.settled or self._finished
            save = monitor.checkpoint is not None and monitor.checkpoint.due()
            if over or save:
                self._moments, self._gram = splitting.moments.copy(), splitting.gram()
                if power >= -1:
                    self._kept_moments = self._moments
            if over:
                return
            if (
                monitor.dual is None
                or time.perf_counter() - self._reported > _SECONDS_BETWEEN_REPORTS
            ):
                self._report(power, final=False)
            if save:
                monitor.save(self.state())

    def _stage_length(self) -> float:
        if self._stage < 0:
            return _WARM_UP[self._stage]
        cycle, place = divmod(self._stage, len(_CYCLE))
        length = min(_FIRST_LENGTH * _GROWTH ** min(cycle, 50), _LONGEST)
        # Near a limit, shorten the stages so that the cycle still reaches its smallest penalty.
        stages_left = (_CYCLE.index(min(_CYCLE)) - place) % len(_CYCLE) + 1
        return max(min(length, self._steps_left() / stages_left), min(length, 15))

    def _steps_left(self) -> float:
        monitor, left = self._monitor, math.inf
        if monitor.max_cycle is not None:
            left = monitor.first_iteration + monitor.max_cycle - monitor.iteration
        if monitor.max_time is not None and monitor.iteration > self._first_step:
            pace = (time.perf_counter() - self._started) / (monitor.iteration - self._first_step)
            left = min(left, (monitor.max_time - monitor.seconds) / pace)
        return left

    def _report(self, power: int, final: bool = True) -> bool:
        """Record the side that this penalty favours, and say whether the primal has settled."""
        splitting, monitor = self._splitting, self._monitor
        dual = splitting.dual() if power <= 0 or monitor.dual is None else None
        primal, settled = None, False
        if power >= 0 or monitor.primal is None:
            primal = splitting.primal()
            # Slightly infeasible moments can lie far below the optimum and meet a poor bound.
            # Their value is trusted once a tenfold penalty no longer moves it.
            drift = abs(primal.value - self._previous_value) if power > 0 else math.inf
            settled = final and max(3 * drift, 2 * primal.violation) <= monitor.conv_tol
            trusted = settled or (final and power == _CYCLE[_TOP])
            if final:
                self._previous_value = primal.value
            primal = Primal(primal.y, primal.value, primal.violation, primal.estimate, trusted)
        monitor.record(dual, primal)
        if K("DBG", 0):
            print(
                power,
                splitting.single,
                f"{splitting._norm / splitting._size:.1e}",
                primal and (primal.value, primal.estimate, primal.violation),
                monitor.iteration,
                monitor.bound,
                round(monitor.seconds, 1),
            )
        self._reported = time.perf_counter()
        return settled
