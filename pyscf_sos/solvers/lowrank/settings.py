"""The constants of the low-rank method, and its memory."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: ``dqg`` is solved to its end, in up to so many steps, if the budget is ample for that, or
    #: leaves fewer steps than a round needs to beat it.
    most_two_index_steps: int = 800
    ample_steps: int = 3000
    fewest_to_beat_two_index: int = 150
    #: Or unless its moments break the cubic conditions this many times as much as its own,
    #: and by more than that. A violation has no unit, so ``conv_tol`` cannot judge it.
    worth_ascending: float = 2.0
    least_violation: float = 1e-5
    #: With so many times that, the ascent begins at once even if the budget is ample.
    clearly_broken: float = 10.0
    #: It begins after the warm-up, if the first descent would take more of the budget than this.
    largest_descent: float = 0.1

    #: The first ascent, and that from the solution for another objective, which is nearer.
    first_ascent: int = 300
    warm_ascent: int = 120
    #: A ramp takes this share of the ascent so far, within these limits, for the factors to follow.
    ramp_share: float = 0.12
    shortest_ramp: int = 112
    longest_ramp: int = 1500
    ramp_updates: int = 8
    #: The preconditioner is renewed when a ramp has multiplied the penalty by this.
    outdating_growth: float = 5.0
    #: The splitting's penalties, relative to the residual, and its steps at each.
    closing_penalties: tuple[float, ...] = (20.0, 2.0, 0.2, 0.03)
    closing_steps: int = 20
    #: After a short ascent, which leaves more to gain elsewhere, it takes at most this share of it.
    closing_share: float = 0.12
    #: Setting the splitting up, repairing and measuring take as long as this many of its steps.
    closing_overhead: int = 20
    #: A ramp takes no more of a short budget than this, and a closing half as much.
    largest_share: float = 0.25
    #: With no limit, a round gains little if it adds less than this share of the gain so far:
    #: for each of its modelled seconds, and at most. So many such rounds in a row end a run.
    little_gain_per_second: float = 1e-4
    little_gain: float = 4e-3
    patience: int = 2

    #: The steps between updates of the multiplier.
    inner_steps: int = 15
    #: The updates between new ranks and preconditioners: at first, and at most. One costs about
    #: five steps, so the period doubles once so many of them have passed.
    first_period: int = 3
    longest_period: int = 12
    periods_to_double: int = 3
    #: Penalties, relative to the norm of the moment matrices. The last leaves almost no residual.
    first_penalty: float = 0.8
    least_penalty: float = 0.2
    most_penalty: float = 100.0
    last_penalty: float = 2e3
    #: In so many steps before the last ramp, the penalty doubles up to that value for as long as
    #: this share of the residual remains: the multiplier is then far from its optimum.
    final_steps: int = 150
    final_penalty: float = 20.0
    stubborn_share: float = 2 / 3
    #: New columns need this many steps to be of use.
    steps_to_settle: int = 120

    history: int = 8
    #: The preconditioner's floors, relative to the mean moment, and the weight of the penalty.
    #: Within its groups the curvature is known better.
    curvature_floor: float = 0.03
    group_floor: float = 0.008
    stiffness: float = 0.14
    #: The metric is balanced less than the splitting's, since the factors' diagonals are noisier.
    scale_power: float = 0.13
    scale_floor: float = 0.001
    #: Below this residual, or this many elements, single precision gains nothing.
    single_precision_floor: float = 1e-5
    smallest_for_single: int = 5000
    #: The modelled seconds of a step for each thread, below which another gains nothing.
    least_per_thread: float = 5e-4

    first_rank: int = 12
    #: The columns beyond the busy ones, as a share of those: usually, and if all were busy.
    spare_share: float = 0.25
    rank_growth: float = 0.6
    #: A column is idle if its Gram matrix is below this share of the residual. A wider block than
    #: that has so many short columns that dropping them would make the residual, and gets less.
    idle_share: float = 0.05
    wide_block: int = 500
    #: In a Gram matrix of unit norm, the least eigenvalue to start with, and a new column's length.
    least_eigenvalue: float = 1e-5
    first_length: float = 1e-2

    #: Lanczos steps between looks at the eigenvalues, and in all.
    lanczos_batch: int = 40
    most_lanczos_steps: int = 2000


SETTINGS = Settings()


def megabytes(variables: float, generators: float = 0.0, elements: float = 0.0) -> float:
    """Measured: for the factors' elements with their history, the panels, and the formed blocks."""
    return 1e-6 * (200 * variables + 1500 * generators + 480 * elements)
