"""From the matrix elements of a witness to an upper bound, by the min-max principle."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyscf_sos.certificate import Target
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.proofs.witness import Determinants, State, Witness
from pyscf_sos.verifier.effort import Limits, unpacking_effort
from pyscf_sos.verifier.proof import Proof, unpacking_error
from pyscf_sos.verifier.rounding import EPSILON
from pyscf_sos.verifier.wellformed import check_same_system
from pyscf_sos.verifier.witnesses import determinants, matrix_products
from pyscf_sos.verifier.witnesses.elements import Elements, Spending
from pyscf_sos.verifier.witnesses.integrals import in_orbitals, spectrum_floor
from pyscf_sos.verifier.witnesses.wellformed import (
    check_arrays,
    check_sector,
    has_complex_amplitudes,
    orbital_irreps,
    require,
)

#: Below this weight of higher spins, even the crudest floor costs only the last digits.
_NEGLIGIBLE_WEIGHT = 1e-15
_MOST_CONTAMINATION = 0.99


def certify_witness(draft: Witness, ham: Hamiltonian, max_memory: float = math.inf) -> Witness:
    """The witness with ``upper_bound`` set to what it proves."""
    return replace(draft, upper_bound=prove_upper(draft, ham, Limits(megabytes=max_memory)).bound)


def prove_upper(witness: Witness, ham: Hamiltonian, limits: Limits) -> Proof:
    """What a witness proves, whatever it claims."""
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    check_arrays(witness)
    check_same_system(witness, ham)
    check_sector(witness, ham)
    spending, target = Spending(limits.less(0.0, witness.nbytes)), witness.target or Target()
    with np.errstate(all="ignore"):
        if target.irrep is not None:
            for state in witness.states:
                own = _irreps(state, target.orbsym, spending)
                require(own <= {target.irrep}, f"a state is not in {target.describe_irrep()}")
        coupling = _coupling(witness, ham, spending)
        pure = witness.sector == "spin"
        found = [_highest_energy(state, ham, pure, spending) for state in witness.states]
    bounds, allowances = zip(*found)
    if not np.isfinite([*bounds, coupling]).all():
        raise VerificationError("the witness holds numbers that are not finite or overflow")
    bound = _added_up(ham.ecore, _added_up(max(bounds), coupling))
    return Proof(bound=bound, allowance=max(allowances) + coupling, steps=spending.steps)


def _added_up(first: float, second: float) -> float:
    return math.nextafter(first + second, math.inf)


def _layout(state: State) -> Any:
    return determinants if isinstance(state, Determinants) else matrix_products


def _irreps(state: State, orbsym: tuple[int, ...], spending: Spending) -> set[int]:
    return _layout(state).irreps(state, orbital_irreps(state, orbsym), spending)


def _highest_energy(
    state: State, ham: Hamiltonian, pure: bool, spending: Spending
) -> tuple[float, float]:
    """A bound on ``<H − ecore>`` in the span of the vectors, and how much of it is allowance.

    With ``pure`` it holds for their parts of the lowest spin.
    """
    layout, held = _layout(state), spending.held
    overlap = layout.overlap(state, spending)
    if not (least := overlap.lowest()) > 0:
        raise VerificationError(
            "invalid witness: its vectors are zero or dependent within their rounding, or overflow"
        )
    # The eigenvalues of S₋S₊ are 0 for the lowest spin, and else at least 2 S + 2.
    spacing = abs(state.nelec[0] - state.nelec[1]) + 2
    weight = 1.01 * layout.raised_weight(state, spending) / (least * spacing) if pure else 0.0
    require(weight < _MOST_CONTAMINATION, "a state may have no part with the spin of its sector")
    integrals = in_orbitals(ham, state.orbitals, state.nelec, spending)
    if not has_complex_amplitudes(state):
        integrals = integrals.real_part()
    energy = layout.energy(state, integrals, spending)
    estimate = _ritz_value(energy, overlap)
    excess = float(np.maximum((energy + overlap * -estimate).highest(), 0.0)) / least
    allowance = (1 + 4 * EPSILON) * (excess + integrals.error)
    if weight > 0:
        # The rest has at least the energy of the floor, so the pure part has at most this much.
        floor = spectrum_floor(integrals, state.nelec, weight > _NEGLIGIBLE_WEIGHT, spending)
        allowance += (1 + 8 * EPSILON) * weight / (1 - weight) * abs(estimate - floor + allowance)
    spending.held = held
    return _added_up(estimate, allowance), allowance


def _ritz_value(energy: Elements, overlap: Elements) -> float:
    """About the highest. The proof does not rest on it."""
    if not np.isfinite(energy.matrix).all():
        return math.nan
    levels, vectors = np.linalg.eigh(overlap.matrix + overlap.matrix.T)
    basis = vectors / np.sqrt(levels)
    return Elements(basis.T @ (energy.matrix + energy.matrix.T) @ basis, 0.0).highest()


def _coupling(witness: Witness, ham: Hamiltonian, spending: Spending) -> float:
    """A bound on the element of ``H`` between two orthogonal states, if the root needs a second."""
    first, second = witness.states[0], witness.states[-1]
    if first.vectors > (witness.target or Target()).root:
        return 0.0
    if len(witness.states) == 1:
        twins = witness.sector in ("n", "fock") and not ham.spin_dependent
        twins = twins and first.nelec[0] != first.nelec[1]  # the other has all spins turned over
        require(twins, "the second eigenvalue needs two vectors")
        return 0.0
    if witness.sector in ("n", "fock") and first.nelec != second.nelec:
        return 0.0
    require(bool(witness.signs), "nothing shows that its two states are orthogonal")
    irreps = [_irreps(state, witness.signs, spending) for state in witness.states]
    apart = irreps[0] != irreps[1] and all(len(own) == 1 for own in irreps)
    require(apart, "its signs do not tell the two states apart")
    effort = unpacking_effort(ham)
    spending.spend(3 * effort.steps, effort.scratch + 20.0 * ham.norb**3)
    pairs = np.bitwise_xor.outer(*[np.array(witness.signs, dtype=np.int8)] * 2)
    size = float(np.abs(ham.h1s[:, pairs != 0]).sum())
    for weight, eri in zip((0.5, 1.0, 0.5), ham.eris):
        for slab, row in zip(eri, pairs):
            size += weight * float(np.abs(slab[row[:, None, None] != pairs]).sum())
    return size * (1 + EPSILON * (ham.norb + 2) ** 3) + unpacking_error(ham)
