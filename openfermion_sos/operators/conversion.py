"""Between OpenFermion's operators and ``pyscf_sos.Hamiltonian``."""

from __future__ import annotations

import copy
import warnings
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from openfermion import FermionOperator, InteractionOperator

from openfermion_sos.operators.index_order import (
    check_converted_order,
    check_tensor_order,
    converted_hamiltonian,
)
from openfermion_sos.operators.reading import (
    ROUNDING,
    describe,
    hamiltonian_terms,
    largest_term,
    unwrapped,
)
from openfermion_sos.operators.sources import integral_terms, with_integrals
from openfermion_sos.operators.spin import SPIN_PAIRS, antisymmetrised, deviations, spin_average
from openfermion_sos.operators.terms import (
    Terms,
    changes_counts,
    fermion_operator,
    interleaved_spins,
    is_complex,
    normal_sum,
)
from pyscf_sos import Hamiltonian, RepresentationError
from pyscf_sos.backend import (
    Array,
    SparseTensor,
    as_spinors,
    electrons_for,
    eris_as_stored,
    largest,
    narrowed,
    spatial_count,
)

#: With more orbitals, and fewer terms than this share of ``n⁴``, only the nonzero ones are kept.
_MOST_DENSE_ORBITALS, _SPARSE_SHARE = 16, 1 / 16


def to_hamiltonian(
    operator: Any, n_electrons: Any = None, *, n_modes: int | None = None
) -> Hamiltonian:
    """The integrals of a Hermitian two-body operator that conserves both spin counts.

    Args:
        operator: of any type that ``decompose`` takes. Mode ``2p`` is α and ``2p + 1`` is β.
        n_electrons: a total or ``(nα, nβ)``, for ``Hamiltonian.nelec``.
        n_modes: the number of modes, if the operator leaves the last ones untouched. An odd
            number is rounded up with a warning, and takes no ``n_electrons``.

    Raises:
        RepresentationError: with a term that has no place among the integrals.
    """
    check_tensor_order(operator)
    ham = stored_integrals(operator, n_modes)
    if ham is None:
        terms, size = hamiltonian_terms(operator, n_modes)
        ham = from_terms(terms, size)
        check_converted_order(operator, ham)
        if size % 2:
            complaint = (
                f"the operator has {size} modes, and integrals need an even number. Electrons "
                f"could sit in the added mode {size}. Use decompose, or give n_modes={size + 1} "
                "if that mode exists"
            )
            if n_electrons is not None:
                raise RepresentationError(complaint)
            warnings.warn(complaint, stacklevel=2)
    ham.nelec = None if n_electrons is None else electrons_for(ham, unwrapped(n_electrons))
    return ham


def stored_integrals(operator: Any, n_modes: int | None) -> Hamiltonian | None:
    """The integrals of an operator that holds them as arrays, without going through its terms."""
    operator = with_integrals(operator)
    if isinstance(operator, Hamiltonian) and n_modes in (None, 2 * spatial_count(operator)):
        return copy.copy(operator)
    if isinstance(operator, InteractionOperator) and n_modes in (None, operator.n_qubits):
        # Whatever is wrong with the tensors, the slower way through the terms will name it.
        with suppress(ValueError, TypeError):
            return _from_tensors(operator)
    return None


def to_fermion_operator(ham: Hamiltonian) -> FermionOperator:
    """``ham`` in normal order, with every term, however small."""
    _check_type(ham)
    return fermion_operator(normal_sum(integral_terms(ham)))


def to_interaction_operator(ham: Hamiltonian) -> InteractionOperator:
    """``ham`` as spin-orbital tensors, with every element, however small."""
    _check_type(ham)
    if ham.spinors:
        return InteractionOperator(ham.ecore, ham.h1.copy(), 0.5 * ham.eri.transpose(0, 2, 3, 1))
    size, kind = 2 * ham.norb, complex if ham.is_complex else float
    one_body, two_body = np.zeros((size,) * 2, kind), np.zeros((size,) * 4, kind)
    for spin, h1 in enumerate(ham.h1s):
        one_body[spin::2, spin::2] = h1
    for (s, t), eri in zip(SPIN_PAIRS, ham.eris):
        two_body[s::2, t::2, t::2, s::2] = 0.5 * eri.transpose(0, 2, 3, 1)
        two_body[t::2, s::2, s::2, t::2] = 0.5 * eri.transpose(2, 0, 1, 3)
    return InteractionOperator(ham.ecore, one_body, two_body)


def _check_type(ham: Any) -> None:
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")


def from_terms(terms: Terms, n_modes: int) -> Hamiltonian:
    """The integrals of normal-ordered terms."""
    spins = interleaved_spins(n_modes)
    unfit = {w: value for w, value in terms.items() if len(w) > 4 or changes_counts(w, spins)}
    worst = max(unfit, key=lambda word: abs(unfit[word]), default=())
    if abs(unfit.get(worst, 0.0)) > ROUNDING * largest_term(terms):
        raise RepresentationError(
            f"spatial integrals cannot reach the term {describe(worst, unfit[worst])}: they hold "
            "one- and two-body terms that conserve the number of α (even modes) and of β (odd "
            "modes). decompose takes other operators too"
        )
    # The norm of the terms left out comes off the constant, which keeps lower bounds valid.
    constant = terms.get((), 0.0) - sum(map(abs, unfit.values()))
    n = max(1, (n_modes + 1) // 2)
    h1s = np.zeros((2, n, n), complex if is_complex(terms) else float)
    listed = [dict[tuple[int, ...], complex]() for _ in SPIN_PAIRS]
    for word, value in terms.items():
        modes = [] if word in unfit else [mode for mode, _ in word]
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
            listed[p % 2 + r % 2][p // 2, q // 2, r // 2, s // 2] = weight * value
    eris = [
        SparseTensor.of(n, np.reshape(list(own), (-1, 4)).T, np.array(list(own.values())))
        for own in listed
    ]
    sparse = n > _MOST_DENSE_ORBITALS and len(terms) < _SPARSE_SHARE * n**4
    return _assemble(constant, h1s, eris if sparse else [eri.toarray() for eri in eris])


def over_spinors(terms: Terms, n_modes: int) -> Hamiltonian:
    """The same for terms that conserve only the total count, with a spinor for each mode."""
    alpha = {tuple((2 * mode, action) for mode, action in word): c for word, c in terms.items()}
    spatial = from_terms(alpha, 2 * n_modes)
    own = converted_hamiltonian(spatial.h1s[0], eris_as_stored(spatial)[0], spatial.ecore)
    return as_spinors(own, None)


def _from_tensors(operator: InteractionOperator) -> Hamiltonian | None:
    """The Hamiltonian, if the tensors have only elements that conserve spin."""
    one_body, two_body = map(narrowed, (operator.one_body_tensor, operator.two_body_tensor))
    imaginary = largest(one_body.imag, two_body.imag)
    # The terms drop imaginary parts that are rounding.
    if operator.n_qubits % 2 or 0 < imaginary <= 4 * ROUNDING * largest(one_body, two_body):
        return None

    def block(*spins: int) -> Array:
        tensor = one_body if len(spins) == 2 else two_body
        return tensor[tuple(slice(spin, None, 2) for spin in spins)]

    flips = [s for s in product((0, 1), repeat=4) if s[0] + s[1] != s[2] + s[3]]
    if any(block(*spins).any() for spins in [(0, 1), (1, 0), *flips]):
        return None
    mixed = block(0, 1, 1, 0) + block(1, 0, 0, 1).transpose(1, 0, 3, 2)
    mixed -= block(1, 0, 1, 0).transpose(1, 0, 2, 3) + block(0, 1, 0, 1).transpose(0, 1, 3, 2)
    tensors = (2 * block(0, 0, 0, 0), mixed, 2 * block(1, 1, 1, 1))
    eris = [tensor.transpose(0, 3, 1, 2) for tensor in tensors]
    return _assemble(operator.constant, np.array([block(0, 0), block(1, 1)]), eris)


def _assemble(constant: float, h1s: Array, eris: list[Any]) -> Hamiltonian:
    """Same-spin integrals come in any gauge; only their antisymmetric part is an operator."""
    h1, eri = spin_average(h1s, eris)
    one_body, *two_body = (sizes for sizes, _ in deviations(h1s, eris, h1, eri))
    rounding = ROUNDING * max(np.abs(h1).max(), abs(eri).max())
    if max(sizes.max() for sizes in (one_body, *two_body)) <= rounding:
        # The norm of what is averaged away comes off the constant, which keeps lower bounds valid.
        norm = 2 * one_body.sum() + sum(sizes.sum() for sizes in two_body)
        return converted_hamiltonian(h1, eri, constant - norm)
    # The gauge of the αβ block keeps the integrals equal wherever the operator allows.
    alpha, beta = (eri + 0.5 * antisymmetrised(same - eri) for same in eris[::2])
    return converted_hamiltonian(h1s, (alpha, eris[1], beta), constant)
