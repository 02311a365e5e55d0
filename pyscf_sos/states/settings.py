"""The constants of the search for inequalities. Distances and violations count electrons."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: For each symmetry, so many of the nearest wrong occupations are tried, up to that distance.
    nearest: int = 3
    farthest: float = 1.7
    most_open_shells: int = 4
    #: A condition with less slack is taken too: the next solve, or a stronger algebra, may need it.
    slack: float = 0.15
    #: Each block costs the low-rank method a few calls in every step.
    most_conditions: int = 80

    #: Rough solves find the conditions: so many, to this tolerance, each within so many steps and
    #: that share of the budget. They end when nothing is violated by more than their own error.
    rough_rounds: int = 3
    rough_tolerance: float = 1e-3
    rough_steps: int = 100
    rough_share: float = 0.15
    rough_violation: float = 0.01
    #: A converged solve is repeated, once, for a violation beyond this.
    violation: float = 5e-3

    #: Natural orbitals within this of empty, or of full, need not be told apart.
    nearly_empty: float = 0.1
    #: After a larger change in an orbital, the splitting starts sooner from the moments alone.
    small_rotation: float = 0.3
    #: The conditions serve another Hamiltonian whose one-body part differs by up to this share.
    similar: float = 0.05


SETTINGS = Settings()
