"""The bound that other generators for the same Hamiltonian may claim, without that Hamiltonian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from openfermion_sos.costs.circuit.tables import unpacked, with_half_squares
from openfermion_sos.costs.density import packed_unit
from openfermion_sos.operators.expansion import right_hand_side
from openfermion_sos.operators.reading import largest_term
from openfermion_sos.operators.terms import Terms
from pyscf_sos import Certificate, Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import certify, subtract_density

#: A share of the largest term that is well within the tolerance of ``verify`` for rounding.
_UNNOTICED = 4e-11


def carried_bound(old: Certificate, new: Certificate) -> float:
    """The old bound, less the rounding of the new generators if ``verify`` could notice that.

    The verifier is given the operator that the old generators add up to, in place of ``H``.
    """
    before, after = map(_plain_part, (old, new))
    terms = right_hand_side(before, less={})
    rounding = -_proven(after, terms, 0.0)
    if len(new.ideal) > len(old.ideal):
        # The rounding error of each term added to the constant grows with that constant.
        rounding += max(_proven(before, terms, old.energy) - _proven(after, terms, old.energy), 0.0)
    if old.density is not None and new.density is not None:
        two_body = Hamiltonian.from_cderi(np.zeros((old.norb,) * 2), old.density.vectors)
        change = replace(new.density, shift=new.density.shift - old.density.shift)
        rounding += subtract_density(two_body, change, sum(old.nelec or ()))[2]
    if rounding <= _UNNOTICED * _largest_term(old, terms):
        return old.lower_bound
    return float(np.nextafter(old.lower_bound - rounding, -np.inf))


def _plain_part(certificate: Certificate) -> Certificate:
    """Without its constant, its spin-free generators, and the cubic ones that stay as they are."""
    squares = tuple(block for block in certificate.squares if not block.with_adjoints)
    # Only rounding is measured, which is the same for every state.
    about = replace(certificate, target=None, inequalities=None)
    return replace(about, squares=squares, density=None, energy=0.0)


def _proven(certificate: Certificate, terms: Terms, energy: float) -> float:
    """The bound that the verifier proves, with ``energy`` added to both sides of the identity."""
    table = Polynomials.from_terms([terms | {(): terms.get((), 0.0) + energy}])
    return certify(replace(certificate, energy=energy), table).lower_bound


def _largest_term(certificate: Certificate, terms: Terms) -> float:
    """That of the whole identity, given the ``terms`` of all but its spin-free generators."""
    if (density := certificate.density) is None:
        return largest_term(terms)
    n, electrons = certificate.norb, sum(certificate.nelec or ())
    h1 = np.array([[terms.get(((2 * p, 1), (2 * q, 0)), 0.0) for q in range(n)] for p in range(n)])
    h1 += density.shift_constant * np.eye(n)
    h1 -= unpacked(density.centres @ density.vectors + (electrons - 1) * density.shift)
    h1 = with_half_squares(h1, density.vectors)
    diagonal = np.square(density.vectors).sum(axis=0) + 2 * packed_unit(n) * density.shift
    return float(max(np.abs(h1).max(), np.abs(diagonal).max()))
