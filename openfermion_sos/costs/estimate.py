"""The cost of phase estimation on a sum of squares, with spectral amplification."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from openfermion_sos.checks import certificate_of, positive, probability, upper_energy
from openfermion_sos.costs.circuit.counts import (
    SUPERPOSITION_BITS,
    Bits,
    Shape,
    logical_qubits,
    phase_qubits,
    step_toffolis,
)
from openfermion_sos.costs.circuit.surface_code import machine_for
from openfermion_sos.costs.circuit.table_error import Sensitivity, sensitivity_of
from openfermion_sos.costs.circuit.tables import has_dfthc_form, shape_of
from openfermion_sos.costs.encoding import block_lambdas
from openfermion_sos.costs.mean_field import hartree_fock_energy, rough_densities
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
from pyscf_sos.backend import Array, Bracket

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
            So is every field after it but ``energy``.
        toffolis: for all steps.
        energy: the energy that was priced.
        shape: the ranks, bases and copies of the circuit.
        logical_qubits: those of the walk, and the register of phase estimation.
        table_error: an estimate of the energy error from ``rotation_bits``, ``coefficient_bits``
            and ``superposition_bits``.
        physical_qubits, run_time: for a surface code, with the time in seconds. They are also
            ``None`` where OpenFermion knows no layout that is reliable enough.
    """

    normalization: float
    gap: float
    lambda_eff: float
    walk_steps: int
    toffolis_per_step: int | None
    toffolis: int | None
    energy: float | None = None
    shape: tuple[int, int, int] | None = None
    logical_qubits: int | None = None
    rotation_bits: int | None = None
    coefficient_bits: int | None = None
    table_error: float | None = None
    physical_qubits: int | None = None
    run_time: float | None = None
    superposition_bits: int | None = None


def estimate_cost(
    decomposition: Decomposition,
    energy: float | Bracket | None = None,
    precision: float = 1e-3,
    *,
    rotation_bits: int = 15,
    coefficient_bits: int = 15,
    superposition_bits: int = SUPERPOSITION_BITS,
    max_table_error: float | None = None,
    physical_error_rate: float = 1e-3,
) -> Cost:
    """Price the generators as they stand. :func:`minimize_normalization` finds cheaper ones.

    A ``table_error`` above the precision gives a ``RuntimeWarning``.

    Args:
        energy: the energy to be measured, or an upper bound on it, with the same constant term as
            the decomposed Hamiltonian. A bracket gives its upper end, and ``None`` Hartree-Fock's.
        precision: the standard deviation of the measured energy.
        rotation_bits: the bits of each Givens angle.
        coefficient_bits: the bits of each probability in the state preparations.
        superposition_bits: those of the angle in the equal superposition over a generator's terms.
        max_table_error: in place of these, the cheapest bits whose ``table_error`` is within this.
        physical_error_rate: that of the gates under the surface code.

    Raises:
        ValueError: if no state can have that energy, the shift changes the spectrum, or the
            generators miss the Hamiltonian.
    """
    certificate = certificate_of(decomposition)
    bits = Bits.checked(rotation_bits, coefficient_bits, superposition_bits)
    budget = None if max_table_error is None else positive("max_table_error", max_table_error)
    error_rate = probability("physical_error_rate", physical_error_rate)
    precision = positive("precision", precision)
    cost = walk_cost(decomposition, energy, precision)
    if certificate.density is None or not has_dfthc_form(certificate):
        return cost
    shape, sensitivity = tables_of(certificate)
    if budget is not None:
        bits = sensitivity.cheapest_bits(budget, certificate.norb, shape)
    if (table_error := sensitivity.error(bits)) > precision:
        warnings.warn(
            f"these bits cannot reach a precision of {precision:g}: they change the energy by "
            f"about {table_error:.2g}. max_table_error={0.25 * precision:g} would choose enough",
            RuntimeWarning,
            stacklevel=2,
        )
    per_step = step_toffolis(certificate.norb, shape, bits)
    qubits = logical_qubits(certificate.norb, shape, bits) + phase_qubits(cost.walk_steps)
    machine = machine_for(qubits, cost.walk_steps * per_step, error_rate)
    return replace(
        cost,
        toffolis_per_step=per_step,
        toffolis=cost.walk_steps * per_step,
        shape=shape,
        logical_qubits=qubits,
        rotation_bits=bits.rotation,
        coefficient_bits=bits.coefficient,
        superposition_bits=bits.superposition,
        table_error=table_error,
        physical_qubits=None if machine is None else machine.physical_qubits,
        run_time=None if machine is None else machine.seconds,
    )


def tables_of(certificate: Certificate) -> tuple[Shape, Sensitivity]:
    """The shape of the circuit for generators in the DFTHC form, and the errors of its bits."""
    assert certificate.density is not None
    shape = shape_of(certificate.density).padded()
    return shape, sensitivity_of(certificate, shape, rough_densities(certificate))


def walk_cost(
    decomposition: Decomposition, energy: float | Bracket | None, precision: float
) -> Cost:
    """The part of the cost that needs no circuit."""
    certificate, precision = certificate_of(decomposition), positive("precision", precision)
    if energy is None:
        energy = max(hartree_fock_energy(certificate), certificate.lower_bound)
    energy = upper_energy(energy, abs(certificate.energy) + energy_scale(certificate))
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
    return Cost(
        normalization=normalization,
        gap=gap,
        lambda_eff=math.sqrt(gap * max(2 * normalization - gap, 0)),
        walk_steps=amplified_steps(gap, 2 * normalization, precision),
        toffolis_per_step=None,
        toffolis=None,
        energy=energy,
    )


def generator_normalizations(decomposition: Decomposition) -> Array:
    """``λ_α ≥ ‖O_α‖`` for each of ``decomposition.generators``, without building that list.

    With complex orbitals, the generators are those in the orbitals of ``to_real_orbitals``.
    """
    certificate = certificate_of(decomposition)
    constant = [constant_generator(certificate)]
    lambdas = np.concatenate([*(block.T.ravel() for block in block_lambdas(certificate)), constant])
    return lambdas[lambdas > 0]


def amplified_steps(gap: float, width: float, precision: float) -> int:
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
