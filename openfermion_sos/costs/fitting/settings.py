"""The constants of the fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: With neither a limit nor a shape, the limit is this share of the norm of what is fitted, and
    #: at least that share of the Hamiltonian's unit of energy.
    default_limit: float = 0.01
    least_default_limit: float = 1e-9

    #: A first run has so many steps for each orbital, within these limits. Fewer rank shapes badly.
    steps_per_orbital: int = 100
    fewest_steps: int = 400
    most_first_steps: int = 2000
    #: The share of a budget for all first runs, and for one. A given shape gets so many starts.
    exploring_share: float = 0.5
    first_run_share: float = 0.06
    starts_of_a_given_shape: int = 4
    #: Later runs double in length. For each round: its candidates, and the budget's share for one.
    rounds: tuple[tuple[int, float], ...] = ((4, 1 / 12), (2, 1 / 4), (1, 1.0))
    #: Where in the schedule a later run starts: early enough to leave a shallow minimum.
    restart_position: float = 0.25
    #: The best runs again while that lowers the Toffolis, or an error above the limit, this much.
    worthwhile_toffolis: float = 0.002
    worthwhile_error: float = 0.01
    #: The factor between neighbouring shapes.
    stride: float = 1.15

    #: The elasticity ``penalty · error²`` is ``−d log(Toffolis) / d log(error)`` at a minimum. Its
    #: value with no limit, its first value, its cap while the aim falls, and its cap at the end of
    #: a first run and of a later one.
    free_elasticity: float = 0.3
    first_elasticity: float = 0.15
    early_elasticity_cap: float = 0.3
    last_elasticity_caps: tuple[float, float] = (1.0, 100.0)
    #: Molecules have 0.03 to 0.25. For an accuracy, the first shape is chosen for this one.
    typical_elasticity: float = 0.12
    #: A run first aims at this share of the integrals' norm, so that the large generators become
    #: sparse before the small ones appear. The aim falls to the limit in that part of the run.
    first_error: float = 0.06
    falling_share: float = 0.4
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
    #: In the preconditioner: the share of a typical curvature that every variable has at least, and
    #: the share of the curvature of the smoothed ``|w|``. With all of it, a zero weight stays zero.
    damping: float = 0.1
    smoothing_curvature_share: float = 0.1
    #: Below this share of the integrals' norm, the error is lost in the objective's rounding.
    least_error: float = 2e-6
    #: Threads and single precision pay from this size on. The latter serves down to that error,
    #: and further where no limit has to be kept.
    large_orbitals: int = 25
    single_precision_error: float = 0.01
    unlimited_single_precision_error: float = 0.004

    #: An expectation value needs the RDMs to two or three digits only.
    rdm_tolerance: float = 1e-4
    usable_violation: float = 1e-2
    three_index_steps: int = 1500
    #: Up to these sizes ``dqg`` and FCI take seconds. The reference gets that share of the time.
    most_orbitals_for_dqg: int = 32
    most_determinants: int = 200_000
    reference_share: float = 0.15


SETTINGS = Settings()
