"""The constants of the splitting, and its memory."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: The steps before each of the first rescalings, while the diagonals still change quickly.
    warm_up: tuple[int, ...] = (10, 20, 30)
    #: For each stage, the power of ten that multiplies the balanced penalty, and its length.
    cycle: tuple[tuple[int, float], ...] = (
        *((0, 1.0), (-1, 1.0), (-2, 0.5), (-3, 0.5), (-4, 0.4)),
        *((0, 1.0), (1, 1.0), (2, 1.0), (3, 0.5)),
    )
    #: Stages grow with each cycle, since the modes that remain are the slow ones.
    first_length: int = 30
    growth: float = 1.25
    longest: int = 1000
    #: A later descent whose stages are shorter than this would not beat the last.
    shortest: int = 15
    #: The first penalty, relative to the ratio of the norms of ``S`` and ``X``.
    first_balance: float = 2.0
    #: If the value before the repair is within this many tolerances, the smallest penalty pays.
    within_reach: float = 10.0
    #: Within this many, a descent of that share of the usual length often ends the run.
    nearly_there: float = 0.5
    short_share: float = 0.4
    #: A run has stalled after this many cycles that did not gain a fifth.
    patience: int = 7
    #: The factor by which a cycle lowers the error of an easy program.
    best_gain: float = 15.0
    #: With a lower penalty the moments reach a new objective sooner, but break the cone more.
    short_run_penalty: tuple[tuple[str, float], ...] = (("bound", 0.3), ("moments", 0.03))

    #: The anchor aims at this share of a typical Gram eigenvalue, and must reach that part of it.
    anchor_margin: float = 0.03
    least_of_margin: float = 0.15
    #: Its steps. A short run starts further from its solution, so it may add half as many so often.
    anchor_steps: int = 12
    anchor_retries: int = 8

    #: Anderson's history, and the over-relaxation, which is stable up to 2.
    history: int = 16
    relaxation: float = 1.8
    #: Beyond this many elements memory matters, and stages are too short to fill a long history.
    large: int = 3_000_000
    large_history: int = 4
    #: Generators are scaled only part of the way, since the diagonals are noisy.
    scale_power: float = 0.18
    #: In waves the Gram matrices have only a tenth of their weight there. On eight lattices,
    #: this takes half the steps.
    scale_power_in_waves: float = 0.1
    scale_floor: float = 0.003
    #: The relative rounding of an eigendecomposition in single precision.
    single_precision_floor: float = 1e-5
    #: The modelled seconds of a job that pay for loading the kernels, and the fewest steps of one.
    worth_compiling: float = 1.0
    fewest_steps: int = 200
    #: Those of a step for each thread, below which another gains nothing.
    least_per_thread: float = 5e-4

    #: The error allowed in a first-order projection, relative to the residual.
    tracking_error: float = 0.2
    #: Beyond this side it saves too little, and after failures it pauses for up to that many steps.
    largest_tracked: int = 1000
    longest_pause: int = 16
    #: A batch of blocks should fit into the cache, and waste little on padding.
    batch_elements: int = 45_000
    most_padding: int = 3_000
    #: The share of a block's eigenvalues, above zero, that are watched for a change of sign.
    watched: float = 0.08
    #: An idle thread renews a basis that has used up this share of its allowance.
    worth_renewing: float = 0.25
    #: The measured ratio of the second-order error to its estimate.
    second_order: float = 3.0

    @property
    def bottom(self) -> int:
        """The place of the smallest penalty in a cycle. It runs only where it can end a run."""
        return self.cycle.index(min(self.cycle))

    @property
    def lowest_usual_power(self) -> int:
        return self.cycle[self.bottom - 1][0]

    @property
    def highest_power(self) -> int:
        return max(self.cycle)[0]


SETTINGS = Settings()


def megabytes(elements: float, side: float = 0.0) -> float:
    """Measured. A large program has a short history, and eigenbases only up to some ``side``."""
    large = 225 + 60 * (side <= SETTINGS.largest_tracked)
    return 1e-6 * max(370 * min(elements, SETTINGS.large), large * elements)
