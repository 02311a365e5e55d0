"""Operators whose α modes all come before their β modes, as after ``up_then_down``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from openfermion_sos.operators.terms import Terms, normal_sum
from pyscf_sos import Certificate
from pyscf_sos.certificate import IdealTerm, without_symmetry
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier import constraint_operator


def up_then_down_spins(n_modes: int) -> list[int]:
    return [2 * mode // n_modes for mode in range(n_modes)]


def interleave(terms: Terms, norb: int) -> Terms:
    """Terms in the order up-then-down, with mode ``2p`` as α and ``2p + 1`` as β instead."""
    return normal_sum(
        (tuple((2 * (mode % norb) + mode // norb, creates) for mode, creates in word), value)
        for word, value in terms.items()
    )


def to_up_then_down(certificate: Certificate) -> Certificate:
    """Undo :func:`interleave`. The result has yet to be certified.

    The verifier's names for spin constraints refer to even and odd modes, so these are spelled out.
    """
    certificate = without_symmetry(certificate).without_density()

    def moved(table: Polynomials) -> Polynomials:
        ladders = table.ladders
        modes = (ladders >> 2) + certificate.norb * ((ladders >> 1) & 1)
        return replace(table, ladders=np.where(ladders < 0, ladders, 2 * modes + (ladders & 1)))

    squares = tuple(
        replace(block, components=tuple(map(moved, block.components)))
        for block in certificate.squares
    )
    if certificate.sector in ("fock", "n"):
        ideal = tuple(replace(t, multiplier=moved(t.multiplier)) for t in certificate.ideal)
        return replace(certificate, squares=squares, ideal=ideal)
    ideal = tuple(
        IdealTerm(moved(constraint_operator(certificate, term)), moved(term.multiplier))
        for term in certificate.ideal
    )
    return replace(certificate, sector="custom", nelec=None, squares=squares, ideal=ideal)
