"""The constants of DMRG. Energies are in the unit of the scaled integrals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: The bond dimension at which every run starts. A narrower random state may miss the sector.
    first_bond_dim: int = 50
    #: The sweeps of a stage. Choices of orbitals are compared after two stages.
    sweeps: int = 2
    #: A choice ends after one, if it then lags by this many times the second gain of the best.
    hopeless: float = 3.0
    #: RDMs that are further from feasible are those of a solve that has hardly begun.
    most_violation: float = 0.2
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
    #: The sweeps use an operator without its small singular values, which is up to ten times as
    #: quick. That costs a state about 20 times the cutoff, so this follows the last stage's gain.
    cutoffs: tuple[float, ...] = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 0.0)
    cutoff_by_gain: float = 0.005

    #: The share of a time limit within which any further choice of orbitals has to show its worth.
    trial_share: float = 0.35
    #: The share of the last stage's gain that a wider one has, and that one of the same width has.
    next_gain: float = 0.5
    repeated_gain: float = 0.1
    #: A stage's time, and that of the check, rise with about this power of the bond dimension.
    time_power: float = 1.7


SETTINGS = Settings()
