"""Certificates that need no solver. The verifier still sets their bounds."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.checks import finite, whole
from openfermion_sos.decomposition import Decomposition
from openfermion_sos.lattice.sites import read_bonds
from openfermion_sos.operators.expansion import right_hand_side
from openfermion_sos.operators.reading import describe, hamiltonian_terms
from openfermion_sos.operators.residual import listed_squares
from openfermion_sos.operators.terms import Terms, fermion_operator, normal_sum, number_word
from pyscf_sos import Certificate, RepresentationError
from pyscf_sos.backend import electron_pair
from pyscf_sos.certificate import IdealTerm, Squares
from pyscf_sos.polynomials import Polynomials, Word
from pyscf_sos.verifier import certify

#: The share of the hopping that particle generators carry. Hole generators carry the rest.
_PARTICLE_SHARE = {"mixed": 0.5, "particle": 1.0, "hole": 0.0}


def hubbard(bonds: Iterable[Iterable[int]], tunneling: float, coulomb: float) -> FermionOperator:
    """``−t Σ_<ij>σ (a†_iσ a_jσ + h.c.) + U Σ_i n_iα n_iβ``, on the sites up to the highest."""
    pairs, n_sites = read_bonds(bonds)
    tunneling, coulomb = finite("tunneling", tunneling), finite("coulomb", coulomb)
    terms: list[tuple[Word, float]] = [
        (((2 * i + spin, 1), (2 * j + spin, 0)), -tunneling)
        for pair in pairs
        for i, j in (pair, pair[::-1])
        for spin in (0, 1)
    ]
    terms += [(_double_occupancy(site), coulomb) for site in range(n_sites)]
    return fermion_operator(normal_sum(terms))


def hubbard_sos(
    bonds: Iterable[Iterable[int]],
    tunneling: float,
    coulomb: float,
    n_electrons: int | None = None,
    form: str | None = None,
) -> Decomposition:
    """A closed-form decomposition of :func:`hubbard`, in sector ``n`` if there is a count.

    Args:
        form: the generators of the hopping, by default those with the best bound. For ``U ≥ 0``
            and ``L`` sites, ``B`` bonds and at most ``d`` bonds at a site, they give

            - ``"mixed"``, both of the following: ``−2|t|B``;
            - ``"particle"``, ``a_i − a_j``: ``−|t|dη``, or ``−4|t|B`` without a count;
            - ``"hole"``, ``a†_i + a†_j``: ``−|t|d(2L − η)``, or ``−4|t|B`` without a count.
    """
    pairs, n_sites = read_bonds(bonds)
    tunneling, coulomb = finite("tunneling", tunneling), finite("coulomb", coulomb)
    operator = hubbard(pairs, tunneling, coulomb)
    if form is not None and form not in _PARTICLE_SHARE:
        raise ValueError(f"unknown form {form!r}; the choices are {', '.join(_PARTICLE_SHARE)}")
    nelec = None
    if n_electrons is not None:
        nelec = electron_pair(whole("n_electrons", n_electrons, 0), n_sites)
    shares = _PARTICLE_SHARE.values() if form is None else [_PARTICLE_SHARE[form]]
    drafts = [_hubbard_draft(pairs, n_sites, tunneling, coulomb, nelec, s) for s in shares]
    best = max(drafts, key=lambda draft: draft.energy)
    return Decomposition(certify(best, Polynomials.from_terms([operator.terms])))


def _double_occupancy(site: int) -> Word:
    return number_word(2 * site) + number_word(2 * site + 1)


def _hubbard_draft(
    bonds: list[tuple[int, ...]],
    n_sites: int,
    tunneling: float,
    coulomb: float,
    nelec: tuple[int, int] | None,
    share: float,
) -> Certificate:
    strength, sign = abs(tunneling), math.copysign(1.0, tunneling)
    weighted: list[tuple[float, Terms]] = []
    for i, j in bonds:
        for p, q in ((2 * i, 2 * j), (2 * i + 1, 2 * j + 1)):
            weighted.append((strength * share, {((p, 0),): 1.0, ((q, 0),): -sign}))
            weighted.append((strength * (1 - share), {((p, 1),): 1.0, ((q, 1),): sign}))
    # Those squares exceed the hopping by a constant and by a potential on each site.
    energy = -4 * strength * (1 - share) * len(bonds)
    potentials = strength * (1 - 2 * share) * np.bincount(np.ravel(bonds), minlength=n_sites)
    chemical = float(max(potentials, key=abs)) if nelec else 0.0
    energy += chemical * sum(nelec or ())
    for site, level in enumerate((potentials - chemical).tolist()):
        weighted += [(abs(level), {((2 * site + s, int(level < 0)),): 1.0}) for s in (0, 1)]
        if coulomb >= 0:
            weighted.append((coulomb, {((2 * site + 1, 0), (2 * site, 0)): 1.0}))
        else:
            weighted.append((-coulomb, normal_sum([((), 1.0), (_double_occupancy(site), -1.0)])))
        energy += 2 * min(level, 0.0) + min(coulomb, 0.0)
    generators = [
        {word: math.sqrt(weight) * value for word, value in terms.items()}
        for weight, terms in weighted
        if weight
    ]
    ideal = (IdealTerm("N", Polynomials.from_terms([{(): chemical / 2}])),) if chemical else ()
    return Certificate(
        algebra="custom",
        sector="n" if nelec else "fock",
        nelec=nelec,
        norb=n_sites,
        energy=float(energy),
        lower_bound=-math.inf,
        squares=(listed_squares("hubbard", generators),),
        ideal=ideal,
    )


def plain_sos(hamiltonian: Any, weighted: Decomposition) -> Decomposition:
    """Turn a weighted decomposition of ``H = c + Σ h_pq a†_p a_q`` into one with no shift.

    The squares and the shift are collected into one matrix, whose negative part moves to hole
    generators by anticommutation. The new bound is the lowest energy in Fock space, so it keeps
    the weighted bound only if that sector holds the ground state.
    """
    if not isinstance(weighted, Decomposition):
        raise TypeError(f"expected a Decomposition, not {type(weighted).__name__}")
    operator, _ = hamiltonian_terms(hamiltonian)
    for word, value in operator.items():
        if [creates for _, creates in word] not in ([], [1, 0]):
            raise RepresentationError(
                f"plain_sos takes only terms a†_p a_q and a constant, not {describe(word, value)}"
            )
    table, norb = Polynomials.from_terms([operator]), weighted.certificate.norb
    weighted.certificate.verify(table)
    collected = right_hand_side(weighted.certificate, less={})
    modes = sorted({mode for word in operator for mode, _ in word})
    matrix = np.array([[collected.get(((p, 1), (q, 0)), 0.0) for q in modes] for p in modes])
    levels, orbitals = np.linalg.eigh(matrix.reshape(len(modes), len(modes)))
    squares = tuple(
        Squares(
            name,
            np.sqrt(np.abs(levels[chosen]))[:, None] * orbitals.T[chosen],
            (Polynomials.from_terms([{((mode, creates),): 1.0} for mode in modes]),),
        )
        for name, creates, chosen in (("particles", 0, levels > 0), ("holes", 1, levels < 0))
        if chosen.any()
    )
    energy = collected.get((), 0.0) + float(levels[levels < 0].sum())
    draft = Certificate(
        algebra="custom",
        sector="fock",
        nelec=None,
        norb=norb,
        energy=energy,
        lower_bound=-math.inf,
        squares=squares,
    )
    return Decomposition(certify(draft, table))
