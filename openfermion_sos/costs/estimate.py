"""The cost of phase estimation on a sum of squares, with spectral amplification."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.checks import certificate_of, finite, positive, whole
from openfermion_sos.costs.dfthc import dfthc_toffolis, has_dfthc_form
from openfermion_sos.costs.encoding import block_lambdas
from openfermion_sos.costs.shift import check_shift
from openfermion_sos.decomposition import NEGLIGIBLE_SLACK, Decomposition
from pyscf_sos.backend import Array


@dataclass(frozen=True)
class Cost:
    """What it takes to measure one energy to a given precision.

    Attributes:
        normalization: ``Λ = ½ Σ λ_α²``. The spectrum of ``Σ O†O`` lies in ``[0, 2Λ]``.
        gap: the energy less the lower bound.
        lambda_eff: ``√(gap (2Λ − gap))``, which takes the place of the usual 1-norm.
        walk_steps: ``⌈π lambda_eff / (2 precision)⌉``.
        toffolis_per_step: ``None`` where no circuit is known, which is all but ``spin-free``.
        toffolis: for all steps, or ``None``.
    """

    normalization: float
    gap: float
    lambda_eff: float
    walk_steps: int
    toffolis_per_step: int | None
    toffolis: int | None


def estimate_cost(
    decomposition: Decomposition,
    energy: float,
    precision: float = 1e-3,
    *,
    rotation_bits: int = 15,
    coefficient_bits: int = 15,
) -> Cost:
    """Price the generators as they stand. :func:`minimize_normalization` finds cheaper ones.

    Args:
        energy: the energy to be measured, or an upper bound on it, with the same constant term as
            the decomposed Hamiltonian.
        precision: the standard deviation of the measured energy.
        rotation_bits: the bits of each Givens angle.
        coefficient_bits: the bits of each probability in the state preparations.

    Raises:
        ValueError: if no state can have that energy, or the shift changes the spectrum.
    """
    certificate = certificate_of(decomposition)
    energy, precision = finite("energy", energy), positive("precision", precision)
    bits = whole("rotation_bits", rotation_bits, 1), whole("coefficient_bits", coefficient_bits, 1)
    gap = energy - certificate.lower_bound
    if gap < 0:
        raise ValueError(
            f"energy {energy:.12g} is below the lower bound {certificate.lower_bound:.12g}, so no "
            "state of the sector has it. Do both include the same constant term?"
        )
    check_shift(certificate)
    normalization = 0.5 * float(np.square(generator_normalizations(decomposition)).sum())
    if gap > 2 * normalization + NEGLIGIBLE_SLACK:
        raise ValueError(
            f"energy {energy:.12g} is above the whole spectrum, which ends below "
            f"{certificate.lower_bound + 2 * normalization:.12g}. Do both include the same "
            "constant term?"
        )
    lambda_eff = math.sqrt(gap * max(2 * normalization - gap, 0))
    steps = walk_steps(lambda_eff, precision)
    if certificate.density is None or not has_dfthc_form(certificate):
        return Cost(normalization, gap, lambda_eff, steps, None, None)
    n, rank = certificate.norb, len(certificate.density.vectors)
    per_step = dfthc_toffolis(n, rank, n, 1, *bits)
    return Cost(normalization, gap, lambda_eff, steps, per_step, steps * per_step)


def generator_normalizations(decomposition: Decomposition) -> Array:
    """``λ_α ≥ ‖O_α‖`` for each of ``decomposition.generators``, without building that list."""
    certificate = certificate_of(decomposition)
    slack = certificate.energy - certificate.lower_bound
    constant = [math.sqrt(slack) if slack > NEGLIGIBLE_SLACK else 0.0]
    lambdas = np.concatenate([*(block.T.ravel() for block in block_lambdas(certificate)), constant])
    return lambdas[lambdas > 0]


def walk_steps(one_norm: float, precision: float) -> int:
    return math.ceil(math.pi * one_norm / (2 * precision))
