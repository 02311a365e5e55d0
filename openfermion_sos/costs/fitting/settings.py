"""The constants of the fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: A first run has so many steps for each orbital, within these limits. Fewer rank shapes badly.
    steps_per_orbital: int = 100
    fewest_steps: int = 400
    most_first_steps: int = 2000
    #: The share of a budget for all first runs, and for one. A given shape gets so many starts.
    exploring_share: float = 0.5
    first_run_share: float = 0.06
    starts_of_a_given_shape: int = 4
    #: Later runs double in length. For each round: its entrants, and the share that one may take.
    rounds: tuple[tuple[int, float], ...] = ((4, 1 / 12), (2, 1 / 4), (1, 1.0))
    #: Where in the schedule a later run starts: early enough to leave a shallow minimum.
    reheated: float = 0.25
    #: The leader runs again while that lowers the Toffolis, or an error above the limit, this much.
    worthwhile_toffolis: float = 0.002
    worthwhile_error: float = 0.01
    #: The factor between neighbouring shapes.
    stride: float = 1.15

    #: An elasticity is the share of Toffolis paid for a share of error: with no limit, at first, at
    #: most while the aim falls, and at most at the end of a first run and of a later one.
    free_elasticity: float = 0.3
    first_elasticity: float = 0.15
    most_on_ramp: float = 0.3
    last_elasticities: tuple[float, float] = (1.0, 100.0)
    #: A run first aims at this share of the integrals' norm, so that the large generators become
    #: sparse before the small ones appear. The aim falls to the limit in that part of the run.
    first_error: float = 0.06
    ramp: float = 0.4
    #: The smoothing at the start and at the end, relative to a typical weight, and to the gap by
    #: orbital; and in each pass over the centres of the finished fit, with its steps.
    weight_widths: tuple[float, float] = (1.0, 0.003)
    level_widths: tuple[float, float] = (1.0, 0.005)
    recentring_widths: tuple[float, ...] = (1e-1, 1e-2, 1e-3)
    recentring_steps: int = 150
    #: The error follows the penalty slowly, so its control looks that many stages ahead.
    steps_per_stage: int = 50
    lookahead: int = 5

    history: int = 12
    #: The share of a typical curvature that every variable has at least. With the whole curvature
    #: of its smoothing, a weight that has reached zero would stay there.
    damping: float = 0.1
    share_of_corner: float = 0.1
    #: Below this share of the integrals' norm, the error is lost in the objective's rounding.
    least_error: float = 2e-6
    #: Threads and single precision pay from this size on. The latter serves down to that error.
    large_orbitals: int = 25
    single_precision_error: float = 0.01


SETTINGS = Settings()
