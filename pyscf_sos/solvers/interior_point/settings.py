"""The constants of the interior-point method, and its memory."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: A path takes about the first. One that has not gained a tenth for the last has stalled.
    usual_steps: int = 15
    most_steps: int = 100
    patience: int = 6
    #: Conjugate-gradient steps make up for the accuracy that the Schur complement loses.
    most_refinements: int = 20
    #: A guessed start lifts the eigenvalues of ``X`` by the first, and ``X S`` is the second, in
    #: units of the largest coefficient. So it is central, and nearer than the unit matrix.
    guess_lift: float = 0.1
    guess_product: float = 0.003
    #: A step that is modelled to take fewer seconds gains nothing from threads.
    quickest_for_threads: float = 0.05

    #: Under ``auto``, the splitting goes first unless a path costs fewer of its steps than this,
    #: or the program has more elements a variable than that, where the splitting crawls.
    fewest_splitting_steps: int = 450
    tallest_for_splitting: int = 50
    #: The share of a path that is left after the splitting, and its gap for each unit of error.
    warm_share: float = 0.6
    gap_per_error: float = 10.0
    #: One slow cycle says little, so the splitting gets at least this share of a path's time.
    least_share: float = 0.2
    #: What the splitting gets if a path stalls.
    rescue_steps: int = 6000


SETTINGS = Settings()


def megabytes(variables: float, threads: int, elements: float = 0.0) -> float:
    """Copies of the Schur complement, and the points of a path, which serve as warm starts."""
    return 8e-6 * (2.5 + min(threads, 4)) * variables**2 + 700e-6 * elements
