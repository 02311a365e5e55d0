"""OpenFermion's estimate for qubitisation of the double-factorised Hamiltonian."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyscf_sos import Hamiltonian

#: The settings of OpenFermion's own estimate for FeMoco-54.
_COEFFICIENT_BITS, _ROTATION_BITS = 10, 16
_GUESSED_TOFFOLIS = 20_000


@dataclass(frozen=True)
class DoubleFactorization:
    """The cost without spectral amplification or BLISS.

    Attributes:
        normalization: the 1-norm ``λ``, to be compared with ``Cost.lambda_eff``.
        toffolis_per_step: ``None`` if the tables are too small for OpenFermion's lookup circuits.
            So are the fields after it.
    """

    normalization: float
    walk_steps: int
    toffolis_per_step: int | None
    toffolis: int | None
    logical_qubits: int | None = None


def double_factorization(
    ham: Hamiltonian, precision: float, threshold: float
) -> DoubleFactorization | None:
    """The estimate, or ``None`` if the integrals have no double factorisation."""
    # These modules are slow to import, and their package exports them only if JAX is installed.
    from openfermion.resource_estimates.df.compute_cost_df import compute_cost
    from openfermion.resource_estimates.df.factorize_df import factorize

    if ham.spin_dependent or (ham.cderi is None and ham.pair_matrix is None):
        return None
    if ham.pair_matrix is not None:
        # OpenFermion would silently leave out the attractive part.
        values = np.linalg.eigvalsh(ham.pair_matrix)
        if values[0] < -1e-7 * abs(values[-1]):
            return None
    eri = ham.eri
    try:
        _, factors, _, eigenvectors = factorize(eri, threshold)
    except ValueError:  # no factor is above the threshold
        return None
    # OpenFermion's compute_lambda wants a mean-field object, so this is its formula on arrays.
    one_body = ham.h1 - 0.5 * np.einsum("pkkq->pq", eri) + np.einsum("kkpq->pq", eri)
    two_body = np.abs(np.linalg.eigvalsh(factors.T)).sum(axis=1)
    one_norm = float(np.abs(np.linalg.eigvalsh(one_body)).sum() + 0.25 * two_body @ two_body)
    steps = math.ceil(math.pi * one_norm / (2 * precision))
    sizes = (2 * ham.norb, one_norm, precision, len(two_body), int(eigenvectors))
    per_step = _GUESSED_TOFFOLIS
    try:
        for _ in range(2):  # the cost of a step sets the precision of a rotation within it
            per_step, _, qubits = compute_cost(*sizes, _COEFFICIENT_BITS, _ROTATION_BITS, per_step)
    except SystemExit:  # how OpenFermion refuses a table with fewer entries than bits
        return DoubleFactorization(one_norm, steps, None, None)
    return DoubleFactorization(one_norm, steps, per_step, steps * per_step, int(qubits))
