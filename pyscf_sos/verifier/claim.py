"""Compares the bound that a certificate claims with the one that it proves."""

from __future__ import annotations

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.rounding import EPSILON, largest

_OF_ENERGY = 1e-11
_OF_LARGEST_TERM = 1e-10


def slack(ham: Hamiltonian | Polynomials, proven: float, allowance: float) -> float:
    """How far a claim may exceed the proof, since another machine rounds differently.

    It scales with ``H``. The constant of ``H`` adds only its last digit, and the allowance, which
    the certificate controls, counts only up to a share of ``H``.
    """
    constant, term = _constant_and_largest_term(ham)
    return (
        min(allowance, _OF_LARGEST_TERM * term)
        + _OF_ENERGY * abs(proven - constant)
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
