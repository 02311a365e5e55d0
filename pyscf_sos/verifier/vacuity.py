"""Custom constraints may hold for no state, and then every number is a lower bound."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, islice

from pyscf_sos.certificate import Certificate, as_stored
from pyscf_sos.polynomials import Polynomials, Word

#: The terms that may be applied to determinants, in the search for one that meets the constraints.
_MOST_TRIALS = 100_000


def warn_if_possibly_vacuous(certificate: Certificate) -> None:
    """Warn of custom constraints, unless a determinant is found that meets them all exactly."""
    tables = _custom_constraints(certificate)
    if tables and not _met_by_a_determinant(certificate, tables):
        warnings.warn(
            "the bound holds only for states that meet the certificate's custom constraints, and "
            "there may be no such state, in which case it says nothing. Read the constraints",
            stacklevel=4,
        )


def searched_terms(certificate: Certificate) -> int:
    """The most terms that the search applies to determinants."""
    tables = _custom_constraints(certificate)
    return _trials(certificate, tables) * sum(len(t.owner) + 1 for t in tables) if tables else 0


def _custom_constraints(certificate: Certificate) -> list[Polynomials]:
    ideal = as_stored(certificate).ideal
    return [t.constraint for t in ideal if isinstance(t.constraint, Polynomials)]


def _trials(certificate: Certificate, tables: list[Polynomials]) -> int:
    norb = int(certificate.norb)
    trials = _MOST_TRIALS // (norb + sum(len(t.owner) + 1 for t in tables))
    return trials and min(trials, 4**norb + (norb + 2) ** 2)


def _met_by_a_determinant(certificate: Certificate, tables: list[Polynomials]) -> bool:
    trials = _trials(certificate, tables)
    if not trials:
        return False
    # A determinant is real, so both parts of a constraint must annihilate it.
    constraints = [
        list(zip(table.words(), map(Fraction, part.tolist())))
        for table in tables
        for part in [table.coefficient.real, table.coefficient.imag][: 1 + table.is_complex]
    ]
    return any(
        all(_annihilates(terms, state) for terms in constraints)
        for state in islice(_determinants(certificate), trials)
    )


def _determinants(certificate: Certificate) -> Iterator[int]:
    """Those with the certificate's electrons, as bit masks over the modes."""
    modes = range(2 * int(certificate.norb))
    if certificate.nelec is None:
        # The lowest modes filled, at each electron count, and then all states in turn.
        yield from ((1 << count) - 1 for count in range(len(modes) + 1))
        half = range(int(certificate.norb) + 1)  # the same in each half, as for up-then-down spins
        yield from ((1 << up) - 1 | (1 << down) - 1 << half[-1] for up in half for down in half)
        yield from range(1 << len(modes))
        return
    alpha, beta = map(int, certificate.nelec)
    for up in combinations(modes[::2], alpha):
        for down in combinations(modes[1::2], beta):
            yield sum(1 << mode for mode in up + down)


def _annihilates(terms: list[tuple[Word, Fraction]], determinant: int) -> bool:
    image: dict[int, Fraction] = defaultdict(Fraction)
    for word, coefficient in terms:
        state, passed = determinant, 0
        for mode, creates in reversed(word):
            if state >> mode & 1 == creates:
                break
            passed += (state & ((1 << mode) - 1)).bit_count()
            state ^= 1 << mode
        else:
            image[state] += -coefficient if passed % 2 else coefficient
    return not any(image.values())
