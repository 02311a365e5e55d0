"""Between OpenFermion's operators and ``pyscf_sos.Hamiltonian``."""

from __future__ import annotations

import copy
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from openfermion import FermionOperator, InteractionOperator, MolecularData

from openfermion_sos.operators.reading import (
    ROUNDING,
    describe,
    hamiltonian_terms,
    integral_terms,
    molecular_hamiltonian,
)
from openfermion_sos.operators.terms import Terms, fermion_operator, normal_sum
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import Array, electron_pair
from pyscf_sos.polynomials import Word, format_word

_SPIN_PAIRS = ((0, 0), (0, 1), (1, 1))


def to_hamiltonian(
    operator: Any, n_electrons: Any = None, *, n_modes: int | None = None
) -> Hamiltonian:
    """The integrals of a real, Hermitian two-body operator that conserves both spin counts.

    Args:
        operator: a ``FermionOperator``, ``InteractionOperator``, ``MolecularData`` or
            ``DiagonalCoulombHamiltonian``. Mode ``2p`` is α and ``2p + 1`` is β.
        n_electrons: a total or ``(nα, nβ)``, for ``Hamiltonian.nelec``.
        n_modes: the number of modes, if the operator leaves the last ones untouched. An odd
            number is rounded up.

    Raises:
        RepresentationError: with a term that has no place among the integrals.
    """
    if isinstance(operator, MolecularData):
        operator = molecular_hamiltonian(operator)
    ham = None
    if isinstance(operator, Hamiltonian) and n_modes in (None, 2 * operator.norb):
        ham = copy.copy(operator)
    elif isinstance(operator, InteractionOperator) and n_modes in (None, operator.n_qubits):
        # Whatever is wrong with the tensors, the slower way through the terms will name it.
        with suppress(ValueError, TypeError):
            ham = _from_tensors(operator)
    if ham is None:
        ham = _from_terms(*hamiltonian_terms(operator, n_modes))
    ham.nelec = None if n_electrons is None else electron_pair(n_electrons, ham.norb)
    return ham


def to_fermion_operator(ham: Hamiltonian) -> FermionOperator:
    """``ham`` in normal order, with every term, however small."""
    _check_type(ham)
    return fermion_operator(normal_sum(integral_terms(ham)))


def to_interaction_operator(ham: Hamiltonian) -> InteractionOperator:
    """``ham`` as spin-orbital tensors, with every element, however small."""
    _check_type(ham)
    size = 2 * ham.norb
    one_body, two_body = np.zeros((size,) * 2), np.zeros((size,) * 4)
    for spin, h1 in enumerate(ham.h1s):
        one_body[spin::2, spin::2] = h1
    for (s, t), eri in zip(_SPIN_PAIRS, ham.eris):
        two_body[s::2, t::2, t::2, s::2] = 0.5 * eri.transpose(0, 2, 3, 1)
        two_body[t::2, s::2, s::2, t::2] = 0.5 * eri.transpose(2, 0, 1, 3)
    return InteractionOperator(ham.ecore, one_body, two_body)


def nearest_spin_free(ham: Hamiltonian) -> tuple[Hamiltonian, float, str]:
    """A spin-free Hamiltonian, the most by which a coefficient differs, and that term in words."""
    h1, eri, difference, word = _spin_free_part(ham.h1s, ham.eris)
    where = f"the term {format_word(word)} is {difference:.3g} away from its spin-free value"
    return Hamiltonian(h1, eri, ham.ecore, ham.nelec), difference, where


def _check_type(ham: Any) -> None:
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")


def _from_terms(terms: Terms, n_modes: int) -> Hamiltonian:
    for word, value in terms.items():
        balance = [sum(2 * c - 1 for mode, c in word if mode % 2 == spin) for spin in (0, 1)]
        if len(word) > 4 or any(balance):
            raise RepresentationError(
                f"the built-in algebras cannot reach the term {describe(word, value)}: they take "
                "one- and two-body terms that conserve the number of α (even modes) and of β "
                "(odd modes). Other operators need a custom algebra"
            )
    n = max(1, (n_modes + 1) // 2)
    h1s, eris = np.zeros((2, n, n)), np.zeros((3, n, n, n, n))
    for word, value in terms.items():
        modes = [mode for mode, _ in word]
        if len(modes) == 2:
            h1s[modes[0] % 2, modes[0] // 2, modes[1] // 2] = value
        elif modes:
            # Bring the word to a†_p a†_r a_s a_q with α outside and β inside.
            p, r, s, q = modes
            if p % 2 > r % 2:
                p, r, value = r, p, -value
            if q % 2 > s % 2:
                q, s, value = s, q, -value
            weight = 2 if p % 2 == r % 2 else 1
            eris[p % 2 + r % 2, p // 2, q // 2, r // 2, s // 2] = weight * value
    return _assemble(terms.get((), 0.0), h1s, list(eris))


def _from_tensors(operator: InteractionOperator) -> Hamiltonian | None:
    """The Hamiltonian, if the tensors are real and have only elements that conserve spin."""
    one_body, two_body = operator.one_body_tensor, operator.two_body_tensor
    if operator.n_qubits % 2 or np.iscomplex(one_body).any() or np.iscomplex(two_body).any():
        return None

    def block(*spins: int) -> Array:
        tensor = one_body if len(spins) == 2 else two_body
        return tensor.real[tuple(slice(spin, None, 2) for spin in spins)]

    flips = [s for s in product((0, 1), repeat=4) if s[0] + s[1] != s[2] + s[3]]
    if any(block(*spins).any() for spins in [(0, 1), (1, 0), *flips]):
        return None
    mixed = block(0, 1, 1, 0) + block(1, 0, 0, 1).transpose(1, 0, 3, 2)
    mixed -= block(1, 0, 1, 0).transpose(1, 0, 2, 3) + block(0, 1, 0, 1).transpose(0, 1, 3, 2)
    tensors = (2 * block(0, 0, 0, 0), mixed, 2 * block(1, 1, 1, 1))
    eris = [tensor.transpose(0, 3, 1, 2) for tensor in tensors]
    return _assemble(operator.constant, np.array([block(0, 0), block(1, 1)]), eris)


def _assemble(constant: float, h1s: Array, eris: list[Array]) -> Hamiltonian:
    """Same-spin integrals come in any gauge; only their antisymmetric part is an operator."""
    h1, eri, difference, _ = _spin_free_part(h1s, eris)
    if difference <= ROUNDING * max(np.abs(h1).max(), np.abs(eri).max()):
        return Hamiltonian(h1, eri, constant)
    # The gauge of the αβ block keeps the integrals equal wherever the operator allows.
    alpha, beta = (eri + 0.5 * _antisymmetrised(same - eri) for same in eris[::2])
    return Hamiltonian(h1s, (alpha, eris[1], beta), constant)


def _antisymmetrised(eri: Array) -> Array:
    """The coefficients of the normal-ordered words of ``½ Σ (pq|rs) a†_p a†_r a_s a_q``."""
    half = eri - eri.transpose(0, 3, 2, 1)
    return 0.5 * (half - half.transpose(2, 1, 0, 3))


def _spin_free_part(h1s: Array, eris: Any) -> tuple[Array, Array, float, Word]:
    h1, eri = h1s.mean(axis=0), 0.5 * (eris[1] + eris[1].transpose(2, 3, 0, 1))
    error = np.abs(h1s[0] - h1)
    p, q = map(int, np.unravel_index(error.argmax(), error.shape))
    found: list[tuple[float, Word]] = [(error.max(), ((2 * p, 1), (2 * q, 0)))]
    for (left, right), block in zip(_SPIN_PAIRS, eris):
        error = np.abs(_antisymmetrised(block - eri) if left == right else block - eri)
        p, q, r, s = map(int, np.unravel_index(error.argmax(), error.shape))
        creators = sorted([(2 * p + left, 1), (2 * r + right, 1)], reverse=True)
        annihilators = sorted([(2 * q + left, 0), (2 * s + right, 0)], reverse=True)
        found.append((error.max(), (*creators, *annihilators)))
    difference, word = max(found)
    return h1, eri, float(difference), word
