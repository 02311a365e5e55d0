"""The constants of a resource estimate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    #: The references' share of the time. With no limit, they are chosen as for these seconds.
    reference_share: float = 0.3
    unlimited_seconds: float = 3600.0
    #: It grows by this factor if the estimate has nothing but the relaxations to rest on.
    more_for_relaxations: float = 2.0
    #: ``dqg`` takes about ``factor · n^power`` seconds, and ``dqg+t2`` so many times as long.
    dqg_seconds_factor: float = 1.2e-5
    dqg_seconds_power: float = 4.4
    three_index_slowness: float = 3.0
    #: The seconds of FCI for each determinant.
    fci_seconds: float = 1e-4
    #: So many determinants swap two orbitals, among these at the edges of the shells.
    swaps: int = 4
    frontier_orbitals: int = 3
    #: Those this near to Hartree-Fock's energy, in Hartree or a smaller unit, get CCSD too.
    degeneracy: float = 0.02
    #: Of the references' time, CCSD may take this share. It converges in these steps or never.
    coupled_cluster_share: float = 0.4
    coupled_cluster_steps: int = 40
    #: CCSD(T) as a test needs three more digits.
    test_steps: int = 120
    #: Amplitudes beyond this have run away, and their RDMs resemble no state's.
    largest_amplitude: float = 2.0
    #: Up to this one, a converged CCSD is nearer to the truth than ``dqg``.
    reliable_amplitude: float = 0.5
    #: By then, the RDMs of ``dqg`` are much nearer to their limit than that is to the truth.
    dqg_steps: int = 120
    #: The three-index algebras, the best first, with their steps and shares of the time left.
    three_index: tuple[tuple[str, int, float], ...] = (("dqg+t2", 1500, 0.75), ("dqg+t1", 400, 1.0))
    #: RDMs of ``dqg`` that violate their conditions by more are those of a solve that has hardly
    #: begun. Three-index ones beyond the second limit are still much like those of ``dqg``.
    rough_violation: float = 0.2
    three_index_violation: float = 0.02

    #: The matrices over pairs that the references, their directions and one 2-RDM add up to.
    pair_matrices: int = 50

    #: A first fit, to the default limit, shows what a misfit does to the energy.
    pilot_steps: int = 800
    pilot_share: float = 0.1
    #: Whatever its energy error, a misfit of this share of the integrals' norm is taken to cost
    #: a tenth of the accuracy. The estimate rests on perturbation theory.
    largest_misfit: float = 0.05
    #: A fit whose error takes more of the accuracy is made again, and tighter.
    largest_share: float = 0.6
    #: Below this share of the integrals' norm, a misfit is rounding.
    least_misfit: float = 1e-14
    #: The search leaves this many times the likely seconds of matching and testing its result.
    caution: float = 1.5

    #: Gauss-Newton steps that match the references. A mismatch is left if it is so many times
    #: harder to remove than a typical one, as where two references are nearly the same.
    matching_steps: int = 3
    matching_ridge: float = 1e-4

    #: Without a reliable CCSD, the held-out RDMs go only part of the way from ``dqg`` to the true
    #: state. Its error was up to 2.1 times theirs, in Fe2S2.
    extrapolation: float = 2.5
    #: The allowance beyond the largest error in a held-out reference, in spreads. Without
    #: three-index RDMs, the spread is at least that of this share of the best reference's distance
    #: from the others.
    spreads: float = 2.0
    unconfirmed_share: float = 0.3
    #: And in units of the modelled second order, if FCI or CCSD(T) tests that, and if nothing does.
    tested_second_order: float = 0.3
    untested_second_order: float = 1.5


SETTINGS = Settings()
