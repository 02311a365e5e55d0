"""Subtracts a certificate from a Hamiltonian, and lowers the bound by the norm of the residual."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pyscf_sos.certificate import (
    Certificate,
    IdealTerm,
    Squares,
    Target,
    as_stored,
    fingerprint,
    symmetry_of,
)
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored, is_sparse, molecule_of
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.typing import Array
from pyscf_sos.verifier.cubic import subtract_cubic
from pyscf_sos.verifier.density import multiplying_out_charge, subtract_density
from pyscf_sos.verifier.dimension import state_count
from pyscf_sos.verifier.effort import BATCH, Limits, estimate_effort, uses_pair_matrices
from pyscf_sos.verifier.expansion import HermitianSum, split_by_pattern
from pyscf_sos.verifier.inequalities import subtract_inequalities
from pyscf_sos.verifier.orbitals import add_in_orbitals
from pyscf_sos.verifier.ordering import Pattern
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, growth, largest, magnitudes
from pyscf_sos.verifier.waves import add_in_waves
from pyscf_sos.verifier.wellformed import check_wellformed

#: The rounding of another machine, relative to the energy and to the largest term of ``H``.
_OF_ENERGY = 1e-11
_OF_LARGEST_TERM = 1e-10


@dataclass(frozen=True, kw_only=True)
class Proof:
    """A proven bound.

    Attributes:
        allowance: how much it was lowered by beyond the residual's own coefficients.
        steps: the work that it took.
    """

    bound: float
    allowance: float
    steps: float


def certify(draft: Certificate, ham: Hamiltonian | Polynomials, error: float = 0.0) -> Certificate:
    """The certificate with ``lower_bound`` set to what it proves, and ``ham``'s fingerprint.

    It takes ``ham``'s molecule too. The bound holds for every operator within a norm of ``error``
    of ``ham``.
    """
    check_wellformed(draft, ham)
    bound = _prove(draft, ham, Limits(), error).bound
    if isinstance(ham, Hamiltonian) and draft.density is not None:
        bound -= multiplying_out_charge(ham)
    stored = draft.hamiltonian if draft.hamiltonian is ham else None
    proven = replace(draft, lower_bound=bound, fingerprint=fingerprint(ham), hamiltonian=stored)
    return replace(proven, molecule=molecule_of(ham, draft.nelec))


def prove_within(
    certificate: Certificate, ham: Hamiltonian | Polynomials, limits: Limits, error: float = 0.0
) -> Proof:
    """What a well-formed certificate proves, whatever it claims."""
    effort = estimate_effort(certificate, ham)
    limits.check(effort.steps, effort.nbytes(certificate.norb))
    proof = _prove(certificate, ham, effort.left_for_expansion(limits), error)
    return replace(proof, steps=proof.steps + effort.steps - effort.ordering)


def meets_claim(
    certificate: Certificate, ham: Hamiltonian | Polynomials, proof: Proof, tolerance: float = 0.0
) -> bool:
    """Whether the claimed bound exceeds the proven one by no more than rounding."""
    claimed = float(certificate.lower_bound)
    return math.isfinite(claimed) and within_rounding(claimed - proof.bound - tolerance, ham, proof)


def within_rounding(excess: float, ham: Hamiltonian | Polynomials, proof: Proof) -> bool:
    with np.errstate(all="ignore"):
        return bool(excess <= 0 or excess <= _slack(ham, proof))


def _slack(ham: Hamiltonian | Polynomials, proof: Proof) -> float:
    """How far a claim may exceed the proof, since another machine rounds differently.

    It scales with ``H``. The constant of ``H`` adds only its last digit, and the allowance, which
    the certificate controls, counts only up to a share of ``H``.
    """
    constant, term = _constant_and_largest_term(ham)
    return (
        min(proof.allowance, max(_OF_LARGEST_TERM * term, sys.float_info.min))
        + abs(_OF_ENERGY * proof.bound - _OF_ENERGY * constant)  # the plain difference may overflow
        + 4 * EPSILON * abs(constant)
    )


def _constant_and_largest_term(ham: Hamiltonian | Polynomials) -> tuple[float, float]:
    if isinstance(ham, Polynomials):
        constant = (ham.ladders < 0).all(axis=1)
        return float(ham.coefficient[constant].real.sum()), largest(ham.coefficient[~constant])
    if is_sparse(ham):
        two_body = [tensor.values for tensor in eris_as_stored(ham)]
    elif ham.cderi is not None:
        two_body = [np.einsum("lp,lp->p", ham.cderi, ham.cderi)]
    else:
        two_body = list(ham.eris) if ham.pair_matrix is None else [ham.pair_matrix]
    return float(ham.ecore), max(map(largest, [ham.h1, *two_body]))


def constraint_operator(certificate: Certificate, term: IdealTerm) -> Polynomials:
    """The operator ``r`` of an ideal term."""
    if not isinstance(term.constraint, str):
        return term.constraint
    assert certificate.nelec is not None
    alphas = range(0, 2 * int(certificate.norb), 2)
    terms: dict[Word, complex]
    if term.constraint in ("S+", "S-"):
        lowers = int(term.constraint == "S-")
        terms = {((mode + lowers, 1), (mode + 1 - lowers, 0)): 1.0 for mode in alphas}
    else:
        spins = {"N": (0, 1), "Na": (0,), "Nb": (1,)}[term.constraint]
        terms = {((mode + s, 1), (mode + s, 0)): 1.0 for mode in alphas for s in spins}
        terms[()] = -float(sum(int(certificate.nelec[s]) for s in spins))
    return Polynomials.from_terms([terms])


def _prove(
    certificate: Certificate, ham: Hamiltonian | Polynomials, limits: Limits, error: float
) -> Proof:
    certificate = _with_python_numbers(certificate)
    _check_that_the_state_exists(certificate)
    residual, charge = HermitianSum(2 * certificate.norb, limits), 0.0
    symmetry = symmetry_of(certificate)
    with np.errstate(all="ignore"):
        if uses_pair_matrices(certificate, ham):
            assert isinstance(ham, Hamiltonian) and certificate.density is not None
            electrons = sum(certificate.nelec or ())
            constant, one_body, charge = subtract_density(ham, certificate.density, electrons)
            _add_one_body(residual, ham.ecore, ham.h1s)
            _add_one_body(residual, constant, np.array([one_body, one_body]))
        elif symmetry is not None:
            charge = _add_in_basis(residual, ham, symmetry)
        else:
            certificate = certificate.without_density()
            charge = _add_hamiltonian(residual, ham, certificate.target)
        charge += error
        residual.add((), np.empty((0, 1), dtype=np.int32), np.array([-certificate.energy]))
        if symmetry is None:
            charge += _subtract_terms(residual, certificate)
        else:
            charge += _subtract_mean(residual, as_stored(certificate), symmetry)
        proven = float(np.nextafter(certificate.energy - (residual.norm() + charge), -np.inf))
    if not np.isfinite(proven):
        raise VerificationError("the certificate holds numbers that are not finite or overflow")
    return Proof(bound=proven, allowance=residual.rounding + charge, steps=residual.steps)


def _add_in_basis(total: HermitianSum, ham: Hamiltonian | Polynomials, basis: Symmetry) -> float:
    """Add ``H`` in the orbitals that the maps act on. Returns the allowance."""
    in_sites = total if basis.lattice is None else total.beside()
    given = in_sites if basis.orbitals is None else total.beside()
    charge = _add_hamiltonian(given, ham, None)
    if basis.orbitals is not None:
        charge += add_in_orbitals(in_sites, given, basis.orbitals)
    if basis.lattice is not None:
        charge += add_in_waves(total, in_sites, basis.lattice)
    return charge


def _subtract_terms(total: HermitianSum, certificate: Certificate, small: bool = False) -> float:
    """Subtract all but the energy, and return the allowance. There may be many ``small`` blocks."""
    plain = (squares for squares in certificate.squares if not squares.with_adjoints)
    charge = sum(_subtract_squares(total, squares) for squares in plain)
    cubic = [squares for squares in certificate.squares if squares.with_adjoints]
    charge += subtract_cubic(total, cubic, 2 * certificate.norb, small)
    charge += subtract_inequalities(total, certificate)
    for term in certificate.ideal:
        constraint = constraint_operator(certificate, term)
        charge += _subtract_ideal_term(total, term.multiplier, constraint)
    return charge


def _subtract_mean(total: HermitianSum, certificate: Certificate, symmetry: Symmetry) -> float:
    """A map is unitary and keeps the sector, so it takes squares and ideal terms to such."""
    if (symmetry.images == np.arange(certificate.norb)).all() and (symmetry.signs == 1).all():
        return _subtract_terms(total, certificate, small=True)
    own = total.beside()
    charge = _subtract_terms(own, certificate, small=True)
    for pattern, modes, values in own.words():
        orbitals, spins, shares = modes >> 1, modes & 1, values / len(symmetry)
        for image, sign in zip(symmetry.images.astype(np.int32), symmetry.signs.astype(np.int8)):
            signs = sign[orbitals].prod(axis=0, dtype=np.int8)
            total.add(pattern, 2 * image[orbitals] + spins, signs * shares)
        charge += EPSILON * float(np.abs(values).sum()) + UNDERFLOW * len(values) * len(symmetry)
    return charge + own.rounding


def _check_that_the_state_exists(certificate: Certificate) -> None:
    about = certificate.norb, certificate.sector, certificate.nelec
    if (target := certificate.target) is not None and state_count(*about, target) <= target.root:
        raise VerificationError(
            f"invalid certificate: it is about {certificate.describe_states()}, and there are none"
        )


def _with_python_numbers(certificate: Certificate) -> Certificate:
    """NumPy's narrow scalars would wrap around, or round to their own precision."""
    nelec = None if certificate.sector == "fock" else certificate.nelec
    return replace(
        certificate,
        norb=int(certificate.norb),
        nelec=None if nelec is None else (int(nelec[0]), int(nelec[1])),
        energy=float(certificate.energy),
    )


def _add_one_body(total: HermitianSum, constant: float, matrices: Array) -> None:
    for words in _one_body_words(constant, matrices):
        total.add(*words)


def _one_body_words(constant: float, matrices: Array) -> Iterator[tuple[Pattern, Array, Array]]:
    yield (), np.empty((0, 1), dtype=np.int32), np.array([constant])
    spin, p, q = np.nonzero(matrices)
    yield (True, False), np.array([2 * p + spin, 2 * q + spin], np.int32), matrices[spin, p, q]


def _words(ham: Hamiltonian | Polynomials) -> Iterator[tuple[Pattern, Array, Array]]:
    if isinstance(ham, Polynomials):
        for words in split_by_pattern(ham):
            yield words.pattern, words.modes, words.coefficient
        return
    if ham.spinors:
        for pattern, of_alpha, values in _one_body_words(ham.ecore, ham.h1[None]):
            yield pattern, of_alpha >> 1, values
        for (p, q, r, s), values in _nonzero(eris_as_stored(ham)[0]):
            yield (True, True, False, False), np.array([p, r, s, q], np.int32), 0.5 * values
        return
    yield from _one_body_words(ham.ecore, ham.h1s)
    spins = (0, 0, 0.5), (0, 1, 1.0), (1, 1, 0.5)
    for (left, right, weight), eri in zip(spins, eris_as_stored(ham)):
        for (p, q, r, s), values in _nonzero(eri):
            modes = [2 * p + left, 2 * r + right, 2 * s + right, 2 * q + left]
            yield (True, True, False, False), np.array(modes, np.int32), weight * values


def _nonzero(eri: Array | SparseTensor) -> Iterator[tuple[list[Array], Array]]:
    if isinstance(eri, SparseTensor):
        yield from eri.chunks()
        return
    for p, slab in enumerate(eri):
        q, r, s = np.nonzero(slab)
        yield [np.full_like(q, p), q, r, s], slab[q, r, s]


def _add_hamiltonian(
    total: HermitianSum, ham: Hamiltonian | Polynomials, target: Target | None
) -> float:
    """Add ``H``, and return a bound on the norm of what is missing from that.

    Terms that change the irrep are charged in full, so that no squares can cancel them. A level
    of ``H`` then lies no further below the irrep's level than the bound does.
    """
    charge = 0.0 if isinstance(ham, Polynomials) else unpacking_error(ham)
    for pattern, modes, values in _words(ham):
        if target is not None and target.irrep is not None:
            broken = np.bitwise_xor.reduce(np.array(target.orbsym)[modes >> 1], axis=0) != 0
            charge += float(np.abs(values[broken]).sum()) * (1 + EPSILON * len(values))
            charge *= 1 + 2 * EPSILON
            modes, values = modes[:, ~broken], values[~broken]
        total.add(pattern, modes, values)
    return charge


def unpacking_error(ham: Hamiltonian) -> float:
    """A bound on the 1-norm of the errors in the terms that ``ham.eris`` gives."""
    underflow = UNDERFLOW * ham.norb**4
    if ham.cderi is None:
        return underflow
    # Each packed element stands for at most two, in two spins, and H has a factor ½.
    step = max(1, BATCH // 8 // ham.cderi.shape[1])
    chunks = (ham.cderi[start : start + step] for start in range(0, len(ham.cderi), step))
    size = sum(float(np.square(np.abs(chunk).sum(axis=1)).sum()) for chunk in chunks)
    return len(ham.cderi) * (8 * EPSILON * size + underflow) + underflow


def _subtract_squares(total: HermitianSum, squares: Squares) -> float:
    """Subtract ``Σ O†O``, and return a bound on the rounding of its coefficients.

    A word has norm at most one, so errors in the coefficients count once, before normal ordering.
    """
    gram = -(squares.factor.conj().T @ squares.factor)
    twice, weights = 2 * gram, magnitudes(squares.factor)
    rank, size, products = len(squares.factor), 0.0, 0
    for component in squares.components:
        groups = split_by_pattern(component)
        for k, words in enumerate(groups):
            total.add_products(words.adjoint(), words, gram, square=True)
            for other in groups[k + 1 :]:
                total.add_products(words.adjoint(), other, twice)
        lengths = np.bincount(component.owner, magnitudes(component.coefficient), component.count)
        size += float(np.square(weights @ lengths).sum())
        products += len(component.owner) ** 2
    allowance = EPSILON * (rank + 6) * size + UNDERFLOW * (rank + 1) * products
    return growth(squares.factor, *(own.coefficient for own in squares.components)) * allowance


def _subtract_ideal_term(total: HermitianSum, f: Polynomials, r: Polynomials) -> float:
    """Subtract ``f r + h.c.``, and return a bound on the rounding of its coefficients."""
    for left, right in product(split_by_pattern(f), split_by_pattern(r)):
        total.add_products(left, right, np.array([[-2.0]]))
    size = float(np.abs(f.coefficient).sum() * np.abs(r.coefficient).sum())
    allowance = 4 * EPSILON * size + UNDERFLOW * len(f.owner) * len(r.owner)
    return growth(f.coefficient, r.coefficient) * allowance
