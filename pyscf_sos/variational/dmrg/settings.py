"""The constants of DMRG. Energies are in the unit of the scaled integrals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: The bond dimension at which every run starts. A narrower random state may miss the sector.
    first_bond_dim: int = 50
    #: The sweeps after which choices of orbitals are compared, and those of each later stage.
    trial_sweeps: int = 4
    stage_sweeps: int = 2
    growth: float = 1.6
    #: At the last bond dimension, stages go on until one gains less than this.
    most_last_stages: int = 4
    settled: float = 1e-6

    #: Noise and Davidson's tolerance: while the state grows, and then in the last stages.
    rough: tuple[float, float] = (1e-4, 1e-5)
    fine: tuple[float, float] = (1e-5, 1e-6)
    last: tuple[float, float] = (0.0, 1e-8)
    #: More of Davidson's steps at one site gain less than another sweep.
    davidson_steps: int = 12
    #: The singular values that the operator loses: in a trial, and in the later stages. The verifier
    #: evaluates the true one, in which the state errs only to second order.
    trial_cutoff: float = 1e-5
    cutoff: float = 1e-7

    #: The share of a time limit after which no further choice of orbitals is tried.
    trial_share: float = 0.35
    #: A wider stage gains about this share of the last one's gain. Its time, and that of the
    #: check, rise with about this power of the bond dimension.
    next_gain: float = 0.5
    time_power: float = 1.7


SETTINGS = Settings()
