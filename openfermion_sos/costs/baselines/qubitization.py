"""The walk of Babbush et al. (arXiv:1805.03662) for the Hubbard model.

PREPARE chooses a kind of term, a site, a spin, an axis and a direction. SELECT applies two Majorana
operators, and a ``Z`` for the interaction. A bond across an open end becomes the identity.
"""

from __future__ import annotations

from typing import NamedTuple

from openfermion_sos.costs.baselines.hubbard import HubbardModel
from openfermion_sos.costs.baselines.row import Baseline, index_bits, plain_steps
from openfermion_sos.costs.circuit.counts import phase_qubits


class Gates(NamedTuple):
    toffolis: int
    rotations: int


def qubitization(
    model: HubbardModel, precision: float, fixed_count: bool, least_bits: int
) -> Baseline:
    """With a fixed electron count, the terms with a single ``Z`` add up to a constant."""
    field = 0.0 if fixed_count else abs(model.coulomb / 2 + model.level)
    per_site = 2 * len(model.axes) * model.tunneling + abs(model.coulomb) / 4 + field
    one_norm = model.sites * per_site
    steps = plain_steps(one_norm, precision)
    # The angles set the coefficients, so an error in one moves the energy by λ times as much.
    bits = max(least_bits, index_bits(steps))
    gates = step_gates(model, with_field=field > 0)
    per_step = gates.toffolis + gates.rotations * max(bits - 2, 0)
    # Unary iteration and the additions into the phase gradient take turns with the scratch space.
    scratch = max(_site_bits(model) + 2, bits - 1) + _open_axes(model)
    qubits = 2 * model.sites + _index_qubits(model) + scratch + bits + phase_qubits(steps)
    return Baseline(one_norm, steps, per_step, steps * per_step, qubits, bits)


def step_gates(model: HubbardModel, with_field: bool) -> Gates:
    """The gates of one controlled step."""
    swap = _site_bits(model) + 1  # of two spin orbitals' indices
    select = 2 * (2 * model.sites - 1) + model.sites + 2 * swap + _open_axes(model)

    # A flag for hopping, the Hadamard gate that it controls, and the swap for the direction.
    prepare, rotations = 2 + (1 + swap), 3 if with_field else 1
    for length, _ in model.axes:
        prepare += 2 * index_bits(length)  # the neighbour: an increment, and a test for the end
        if odd_bits := index_bits(length // (length & -length)):
            # The equal superposition: a comparison, its inverse and a reflection.
            prepare, rotations = prepare + 3 * odd_bits - 1, rotations + 2
    reflection, phase_estimation = _index_qubits(model) - 1, 2
    return Gates(select + 2 * prepare + reflection + phase_estimation, 2 * rotations)


def _site_bits(model: HubbardModel) -> int:
    return sum(index_bits(axis.length) for axis in model.axes)


def _index_qubits(model: HubbardModel) -> int:
    """Two spin orbitals, two flags for the kind of term, the direction and the axis."""
    return 2 * (_site_bits(model) + 1) + 2 + len(model.axes)


def _open_axes(model: HubbardModel) -> int:
    return sum(not axis.periodic for axis in model.axes)
