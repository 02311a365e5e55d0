"""OpenFermion's estimate for qubitisation of the double-factorised Hamiltonian."""

from __future__ import annotations

from dataclasses import dataclass

from openfermion_sos.costs.baselines.factorization import Factorization, factorizations
from openfermion_sos.costs.baselines.row import Baseline, index_bits, plain_steps
from pyscf_sos import Hamiltonian

#: The settings of OpenFermion's own estimate for FeMoco-54, which takes under 2¹⁹ steps. The
#: error of a table is in proportion to ``λ``, so each doubling of the steps beyond that adds a bit.
_COEFFICIENT_BITS, _ROTATION_BITS, _STEP_BITS = 10, 16, 19
_GUESSED_TOFFOLIS = 20_000


@dataclass(frozen=True)
class DoubleFactorization(Baseline):
    """The cost without spectral amplification, and with BLISS if the electron count is known."""


def double_factorization(
    ham: Hamiltonian, precision: float, threshold: float, electrons: int | None = None
) -> DoubleFactorization | None:
    """The cheapest estimate, or ``None`` if the integrals have no double factorisation."""
    if ham.spin_dependent or (ham.cderi is None and ham.pair_matrix is None):
        return None
    candidates = factorizations(ham, electrons, threshold)
    if (plain := next(candidates, None)) is None or not plain.weights.any():
        return None
    if _padded(plain, _COEFFICIENT_BITS, _ROTATION_BITS) != plain.table_sizes:
        # The formula is not made for tables this small.
        one_norm = min(found.normalization for found in (plain, *candidates))
        return DoubleFactorization(one_norm, plain_steps(one_norm, precision), None, None)
    rows = (_priced(found, precision) for found in (plain, *candidates))
    return min(rows, key=lambda row: row.toffolis or 0)


def _priced(found: Factorization, precision: float) -> DoubleFactorization:
    # This module is slow to import, and its package exports it only if JAX is installed.
    from openfermion.resource_estimates.df.compute_cost_df import compute_cost

    one_norm = found.normalization
    steps = plain_steps(one_norm, precision)
    more = max(index_bits(steps) - _STEP_BITS, 0)
    coefficient, rotation = _COEFFICIENT_BITS + more, _ROTATION_BITS + more
    sizes = (*_padded(found, coefficient, rotation), coefficient, rotation)
    modes, per_step = 2 * len(found.one_body), _GUESSED_TOFFOLIS
    for _ in range(2):  # the cost of a step sets the precision of a rotation within it
        per_step, _, qubits = compute_cost(modes, one_norm, precision, *sizes, per_step)
    return DoubleFactorization(
        one_norm, steps, per_step, steps * per_step, int(qubits), rotation, coefficient
    )


def _padded(found: Factorization, coefficient_bits: int, rotation_bits: int) -> tuple[int, int]:
    """The sizes of the tables, with the empty entries that OpenFermion's lookups need.

    It refuses a table that has fewer entries than an entry has bits.
    """
    norb, (factors, vectors) = len(found.one_body), found.table_sizes
    vectors = max(vectors, norb * rotation_bits, index_bits(norb) + coefficient_bits + 2)
    factors = max(factors, index_bits(norb) + index_bits(vectors + norb) + 7)
    while factors + 1 < index_bits(factors + 1) + coefficient_bits:
        factors += 1
    return factors, vectors
