"""Compares the bound that a certificate claims with the one that it proves."""

from __future__ import annotations

import sys

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.fingerprint import difference
from pyscf_sos.verifier.rounding import EPSILON, largest

_OF_ENERGY = 1e-11
_OF_LARGEST_TERM = 1e-10
#: Integrals that were written with six decimals differ by less than this share of their size.
_ROUNDED = 3e-6


def check_claim(
    certificate: Certificate, ham: Hamiltonian | Polynomials, proven: float, allowance: float
) -> None:
    """Raise ``VerificationError``, with the likely cause, if the claim exceeds the proof."""
    claimed = float(certificate.lower_bound)
    excess = claimed - proven
    with np.errstate(all="ignore"):
        if np.isfinite(claimed) and (excess <= 0 or excess <= _slack(ham, proven, allowance)):
            return
        cause, explanation = _diagnosis(certificate, ham, excess)
    raise VerificationError(
        f"the certificate claims {claimed!r} but proves only {proven!r}: {explanation}",
        proven=proven,
        cause=cause,
    )


def _diagnosis(
    certificate: Certificate, ham: Hamiltonian | Polynomials, excess: float
) -> tuple[str, str]:
    found = difference(certificate, ham)
    if found is None:
        return "unknown", "it was altered, or belongs to another Hamiltonian"
    if not found.relative <= _ROUNDED:
        return "other", "it is for another Hamiltonian, or other orbitals (the fingerprints differ)"
    # The bound pays the 1-norm of a change in some norb⁴ integrals, and this is its 2-norm.
    if 0 < excess <= 30 * (int(certificate.norb) + 2) ** 2 * found.absolute:
        return "rounded", (
            f"these are its integrals, but rounded, by about {found.relative:.0e} of their size. "
            "The weaker bound holds for them"
        )
    return "altered", "it was altered, since no difference in the integrals explains that"


def _slack(ham: Hamiltonian | Polynomials, proven: float, allowance: float) -> float:
    """How far a claim may exceed the proof, since another machine rounds differently.

    It scales with ``H``. The constant of ``H`` adds only its last digit, and the allowance, which
    the certificate controls, counts only up to a share of ``H``.
    """
    constant, term = _constant_and_largest_term(ham)
    return (
        min(allowance, max(_OF_LARGEST_TERM * term, sys.float_info.min))
        + abs(_OF_ENERGY * proven - _OF_ENERGY * constant)  # the difference itself may overflow
        + 4 * EPSILON * abs(constant)
    )


def _constant_and_largest_term(ham: Hamiltonian | Polynomials) -> tuple[float, float]:
    if isinstance(ham, Polynomials):
        constant = (ham.ladders < 0).all(axis=1)
        return float(ham.coefficient[constant].sum()), largest(ham.coefficient[~constant])
    if ham.cderi is not None:
        two_body = [np.einsum("lp,lp->p", ham.cderi, ham.cderi)]
    else:
        two_body = list(ham.eris) if ham.pair_matrix is None else [ham.pair_matrix]
    return float(ham.ecore), max(map(largest, [ham.h1, *two_body]))
