"""Divides what the fit leaves of an accuracy between the tables and phase estimation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from openfermion_sos.costs.circuit.counts import (
    Bits,
    logical_qubits,
    phase_qubits,
    step_toffolis,
)
from openfermion_sos.costs.circuit.table_error import MOST_BITS
from openfermion_sos.costs.estimate import amplified_steps, tables_of, walk_cost
from openfermion_sos.decomposition import Decomposition


@dataclass(frozen=True, kw_only=True)
class Division:
    bits: Bits
    precision: float


def best_division(
    decomposition: Decomposition, energy: float, allowed: float, counts_qubits: bool
) -> Division:
    """The cheapest bits and precision whose errors add up, in squares, to what is ``allowed``."""
    norb, walk = decomposition.certificate.norb, walk_cost(decomposition, energy, allowed)
    shape, sensitivity = tables_of(decomposition.certificate)
    allowed *= 1 - 1e-12  # so that the total does not round to more than the accuracy

    def price(division: Division) -> tuple[int, float]:
        steps = amplified_steps(walk.gap, 2 * walk.normalization, division.precision)
        qubits = logical_qubits(norb, shape, division.bits) + phase_qubits(steps)
        toffolis = steps * step_toffolis(norb, shape, division.bits)
        return toffolis * (qubits if counts_qubits else 1), qubits

    divisions = [
        Division(bits=bits, precision=allowed * math.sqrt(1 - share**2))
        for bits in sensitivity.choices(allowed)
        if (share := sensitivity.error(bits) / allowed) < 1
    ]
    if not divisions:
        raise ValueError(
            f"tables with an error below {allowed:.3g} need more than {MOST_BITS} bits"
        )
    return min(divisions, key=price)
