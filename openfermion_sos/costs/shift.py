"""Whether ``H − shift`` has the spectrum of ``H`` in the sector, as phase estimation needs."""

from __future__ import annotations

import numpy as np

from openfermion_sos.operators.reading import ROUNDING, largest
from openfermion_sos.operators.terms import adjoint, normal_sum, product, table_terms
from pyscf_sos import Certificate
from pyscf_sos.backend import Array
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import constraint_operator


def check_shift(certificate: Certificate) -> None:
    """Raise ``ValueError`` unless the shift annihilates the sector.

    A term ``f r + r† f†`` always has zero expectation there. It annihilates the sector if ``r`` is
    Hermitian and commutes with ``f``.
    """
    nelec = certificate.nelec
    for term in certificate.ideal:
        if not term.multiplier.coefficient.any():
            continue
        if term.constraint in ("S+", "S-"):
            # The built-in algebras pair S+ with S− for a singlet, and what is left of them cancels.
            if not certificate.algebra.endswith("custom") and nelec and nelec[0] == nelec[1]:
                continue
            raise ValueError(
                f"cannot price this decomposition (sector {certificate.sector!r}, nelec={nelec}): "
                f"its shift from {term.constraint} vanishes only in expectation, so H − shift has "
                "other eigenvalues than H. For an open shell, use sector 'sz' or 'n'"
            )
        if not _commutes(constraint_operator(certificate, term), term.multiplier, certificate.norb):
            raise ValueError(
                "cannot price this decomposition: a constraint of its ideal is not Hermitian or "
                "does not commute with its multipliers, so H − shift may have other eigenvalues "
                "than H"
            )


def conserves(table: Polynomials, charges: Array) -> bool:
    """Whether every term commutes with ``Σ charges[mode] n_mode``."""
    ladders = table.ladders[table.coefficient != 0]
    changes = np.where(ladders < 0, 0, (2 * (ladders & 1) - 1) * charges[ladders >> 1])
    return bool(np.all(np.abs(changes.sum(axis=1)) <= ROUNDING * np.abs(changes).sum(axis=1)))


def _commutes(constraint: Polynomials, multiplier: Polynomials, norb: int) -> bool:
    """Whether the constraint is Hermitian and commutes with the multiplier."""
    (r,) = table_terms(constraint)
    counted = {word: value for word, value in r.items() if word}
    if all(len(word) == 2 and word[0][0] == word[1][0] for word in counted):
        charges = np.zeros(2 * norb)
        for ((mode, _), _), value in counted.items():
            charges[mode] += value
        return conserves(multiplier, charges)
    (f,) = table_terms(multiplier)
    size = sum(map(abs, r.values()))
    sides = ((r, adjoint(r), size), (product(r, f), product(f, r), size * largest(f)))
    for left, right, scale in sides:
        difference = normal_sum([*left.items(), *((word, -x) for word, x in right.items())])
        if largest(difference) > ROUNDING * scale:
            return False
    return True
