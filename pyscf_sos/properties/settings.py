"""The constants of the search for an interval. Energies are in the units of a ``Question``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: Without a tolerance from the user, it is this share of the room below the ceiling, within
    #: what a solver reaches soon and what still guides the search.
    share_of_room: float = 0.005
    tightest: float = 1e-7
    loosest: float = 1e-3
    #: The share of a limited budget for the energy, whose solution is the start for both ends.
    energy_share: float = 0.3
    #: The steps in which the splitting, and the low-rank method, reach a good bound.
    shortest_round: int = 150
    shortest_low_rank_round: int = 400
    most_rounds: int = 20

    #: The most of a time limit that the ceiling takes, and the rough solve before DMRG.
    ceiling_share: float = 0.4
    rough_share: float = 0.05
    rough_steps: int = 150
    #: Three-index conditions leave about this share of the room that ``dqg`` leaves.
    cubic_room: float = 0.25
    #: A share of the search's time is worth about this times that share of the room.
    worth_of_time: float = 0.2

    #: The first multiplier, times the root of the room.
    first_multiplier: float = 0.3
    #: The energy rises with about this power of the tilt, and is never taken to be outside those.
    usual_power: float = 2.0
    powers: tuple[float, float] = (0.25, 4.0)
    #: The factors by which the multiplier may change: at most, after a solve that did not converge,
    #: and so little that the next solve is worth its full accuracy.
    longest_stride: float = 50.0
    cautious_stride: float = 4.0
    short_stride: float = 2.0

    #: The moments show in a few steps how good a multiplier is. So trials come first,
    #: each with that share of the steps that are left for its end, within these limits.
    trial_rounds: int = 3
    trial_steps: tuple[int, int] = (4, 30)
    low_rank_trial_steps: tuple[int, int] = (30, 90)
    trial_share: float = 0.12
    #: Too strong a tilt may cross a level, where a bound takes hundreds of steps. So trials begin
    #: with a large multiplier, and one that ends this many rooms above the ceiling is undone.
    first_trial_multiplier: float = 2.0
    overshoot: float = 2.0


SETTINGS = Settings()
