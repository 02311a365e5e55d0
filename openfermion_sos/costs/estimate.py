"""The cost of phase estimation on a sum of squares, with spectral amplification."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from openfermion_sos.costs.checks import certificate_of, energy_of, positive, whole
from openfermion_sos.costs.dfthc import dfthc_sizes, dfthc_toffolis, has_dfthc_form
from openfermion_sos.costs.encoding import block_lambdas
from openfermion_sos.costs.shift import check_shift
from openfermion_sos.decomposition import Decomposition
from openfermion_sos.operators.accuracy import (
    GROSS_ERROR,
    constant_generator,
    energy_scale,
    identity_error,
    rounding_level,
)
from pyscf_sos import Certificate
from pyscf_sos.backend import Array

#: The share of the precision by which the generators may miss the Hamiltonian.
_ERROR_SHARE = 0.1


@dataclass(frozen=True)
class Cost:
    """What it takes to measure one energy to a given precision.

    Attributes:
        normalization: ``Λ = ½ Σ λ_α²``. The spectrum of ``Σ O†O`` lies in ``[0, 2Λ]``.
        gap: the energy less the lower bound.
        lambda_eff: ``√(gap (2Λ − gap))``, which takes the place of the usual 1-norm.
        walk_steps: ``⌈π / (2 Δθ)⌉``, where ``Δθ`` is the least that the walk's phase changes over
            one ``precision``. For a gap far above that, it is ``π lambda_eff / (2 precision)``.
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
        ValueError: if no state can have that energy, the shift changes the spectrum, or the
            generators miss the Hamiltonian.
    """
    certificate = certificate_of(decomposition)
    energy, precision = energy_of(certificate, energy), positive("precision", precision)
    bits = whole("rotation_bits", rotation_bits, 1), whole("coefficient_bits", coefficient_bits, 1)
    gap = energy - certificate.lower_bound
    if gap < 0:
        raise ValueError(
            f"energy {energy:.12g} is below the lower bound {certificate.lower_bound:.12g}, so no "
            "state of the sector has it. Do both include the same constant term?"
        )
    check_shift(certificate)
    _check_identity(certificate, precision)
    normalization = 0.5 * float(np.square(generator_normalizations(decomposition)).sum())
    if gap > 2 * normalization + rounding_level(certificate):
        raise ValueError(
            f"energy {energy:.12g} is above the whole spectrum, which ends below "
            f"{certificate.lower_bound + 2 * normalization:.12g}. Do both include the same "
            "constant term?"
        )
    lambda_eff = math.sqrt(gap * max(2 * normalization - gap, 0))
    steps = _amplified_steps(gap, 2 * normalization, precision)
    if certificate.density is None or not has_dfthc_form(certificate):
        return Cost(normalization, gap, lambda_eff, steps, None, None)
    per_step = dfthc_toffolis(certificate.norb, *dfthc_sizes(certificate.density), 1, *bits)
    return Cost(normalization, gap, lambda_eff, steps, per_step, steps * per_step)


def generator_normalizations(decomposition: Decomposition) -> Array:
    """``λ_α ≥ ‖O_α‖`` for each of ``decomposition.generators``, without building that list."""
    certificate = certificate_of(decomposition)
    constant = [constant_generator(certificate)]
    lambdas = np.concatenate([*(block.T.ravel() for block in block_lambdas(certificate)), constant])
    return lambdas[lambdas > 0]


def _amplified_steps(gap: float, width: float, precision: float) -> int:
    """The steps that resolve ``precision`` in the phase ``θ``, with ``sin²(θ/2) = gap / width``.

    The phase moves slowest towards the middle of the spectrum, so the interval lies on that side.
    """
    if not width:
        return 0  # the Hamiltonian is a constant
    low = max(min(gap, width - gap), 0.0) / width
    span = min(precision / width, 1 - low)
    high = min(low + span, 1.0)
    # The sine and cosine of half the change, in forms that do not cancel.
    sine = span / (math.sqrt(high * (1 - low)) + math.sqrt(low * (1 - high)))
    cosine = math.sqrt((1 - low) * (1 - high)) + math.sqrt(low * high)
    return math.ceil(math.pi / (4 * math.atan2(sine, cosine)))


def _check_identity(certificate: Certificate, precision: float) -> None:
    error = identity_error(certificate)
    if error > min(_ERROR_SHARE * precision, GROSS_ERROR * energy_scale(certificate)):
        raise ValueError(
            f"cannot price this decomposition to a precision of {precision:g}: its generators may "
            f"miss the Hamiltonian by {error:.3g}, as after a run that stopped early. Let the run "
            "converge, or complete them with from_certificate(certificate, hamiltonian)"
        )
