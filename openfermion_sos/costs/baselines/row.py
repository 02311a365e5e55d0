"""What all baselines report."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Baseline:
    """The cost of phase estimation on a linear combination of unitaries.

    Attributes:
        normalization: the 1-norm ``λ``, to be compared with ``Cost.lambda_eff``.
        walk_steps: ``⌈π λ / (2 precision)⌉``.
        toffolis_per_step: ``None`` if the tables are too small for OpenFermion's lookup circuits.
            So are the fields after it.
        logical_qubits: the system, the walk's ancillas with the phase gradient, and the register of
            phase estimation.
        coefficient_bits: also ``None`` for a circuit that looks up no coefficients.
    """

    normalization: float
    walk_steps: int
    toffolis_per_step: int | None
    toffolis: int | None
    logical_qubits: int | None = None
    rotation_bits: int | None = None
    coefficient_bits: int | None = None


def plain_steps(normalization: float, precision: float) -> int:
    return math.ceil(math.pi * normalization / (2 * precision))


def index_bits(count: int) -> int:
    """``⌈log₂ count⌉``."""
    return (count - 1).bit_length()
