"""The frame of a Hamiltonian that conserves more than signs, as given or in a lattice's waves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, as_sparse, is_sparse, sparse_eris
from pyscf_sos.integrals.lattice import Lattice
from pyscf_sos.integrals.rounding import largest, unit_of
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.frame import Frame
from pyscf_sos.relaxation.momentum.automorphisms import automorphisms, colours_of
from pyscf_sos.relaxation.momentum.conservation import breaking_size, conserved_charges
from pyscf_sos.relaxation.momentum.occupations import model_occupations
from pyscf_sos.relaxation.momentum.translations import find_lattice
from pyscf_sos.relaxation.momentum.waves import in_waves, momenta_of
from pyscf_sos.relaxation.symmetry import THRESHOLDS
from pyscf_sos.typing import Array

#: With fewer orbitals, the search takes longer than it saves.
FEWEST_ORBITALS = 9
#: Integrals that conserve more charges than this are hardly coupled, and would give tiny blocks.
_MOST_CHARGES = 8
#: The elements of all maps of the sites together, and the order of a point group.
_MOST_SITE_ELEMENTS, _MOST_MAPS = 2e7, 96
#: A map may be the product of many generators, so each gets this share of the allowance.
_GENERATOR_SHARE = 1e-2


def momentum_frame(terms: Sequence[Hamiltonian], allowance: float) -> Frame | None:
    """The frame of the first of these, with the symmetry of all. ``None`` if that is only signs."""
    if terms[0].norb < FEWEST_ORBITALS:
        return None
    in_waves_already = any(map(_may_conserve_more_than_signs, terms))
    if in_waves_already and (frame := frame_in(terms, None, allowance)) is not None:
        return frame
    if not all(map(_may_be_periodic, terms)):
        return None
    h1s, eris = _integrals([as_sparse(term) for term in terms])
    norb, tolerance = terms[0].norb, _GENERATOR_SHARE * allowance
    most = int(_MOST_SITE_ELEMENTS / norb)
    found = automorphisms(h1s, eris, np.zeros((norb, norb), dtype=int), tolerance, most)
    h1 = terms[0].h1s.mean(axis=0)
    lattice = find_lattice(found.maps, h1, np.abs(h1))
    return None if lattice is None else frame_in(terms, lattice, allowance)


def frame_in(
    terms: Sequence[Hamiltonian], lattice: Lattice | None, allowance: float
) -> Frame | None:
    """In the waves of a lattice, or else in the given orbitals."""
    moved = [in_frame(term, lattice) for term in terms]
    h1s, eris = _integrals([term for term, _ in moved])
    lost = sum(lost for _, lost in moved)
    charges = _charges(h1s, eris, allowance)
    if lattice is not None and (charges is None or _size(charges) >= _size(momenta_of(lattice))):
        charges = momenta_of(lattice)
    if charges is None or not _exceeds_signs(charges) or lost > allowance:
        return None
    found = automorphisms(h1s, eris, charges.of_pairs, _GENERATOR_SHARE * allowance, _MOST_MAPS)
    ham = moved[0][0]
    filled = model_occupations(ham)
    return Frame(
        orbitals=None,
        ham=ham,
        charges=charges,
        neglected=lost + breaking_size(h1s, eris, charges) + found.deviation,
        densities=filled[:, None] * np.eye(ham.norb),
        nearly_determinant=True,
        symmetry=replace(found.maps, lattice=lattice),
        order=np.argsort(-np.round((filled * (1 - filled)).sum(axis=0), 6), kind="stable"),
    )


def in_frame(ham: Hamiltonian, lattice: Lattice | None) -> tuple[Hamiltonian, float]:
    """With sparse integrals, and a bound on the norm of what that leaves out."""
    return (as_sparse(ham), 0.0) if lattice is None else in_waves(as_sparse(ham), lattice)


def _integrals(terms: Sequence[Hamiltonian]) -> tuple[Array, list[SparseTensor]]:
    eris = [tensor for term in terms for tensor in sparse_eris(term) if tensor.any()]
    return np.concatenate([term.h1s for term in terms]), eris


def _charges(h1s: Array, eris: list[SparseTensor], allowance: float) -> Charges | None:
    unit = unit_of(*h1s) if h1s.any() else largest(h1s, *(v.values for v in eris))
    for threshold in np.multiply(THRESHOLDS, unit):
        charges = conserved_charges(h1s, eris, threshold)
        if charges is None or len(charges.relations) > _MOST_CHARGES:
            return None
        if breaking_size(h1s, eris, charges) <= allowance:
            break
    return charges


def _size(charges: Charges) -> float:
    counts = np.bincount(charges.of_pairs.ravel())
    return float(counts @ counts)


def _exceeds_signs(charges: Charges) -> bool:
    """Whether some excitation differs from its reverse."""
    return bool((charges.of_pairs != charges.of_pairs.T).any())


def _may_conserve_more_than_signs(ham: Hamiltonian) -> bool:
    """Real orbitals have integrals ``(pq|pq)``, or else no two-body term tells ``p`` from ``q``."""
    if ham.cderi is not None:
        return False
    return not sparse_eris(ham)[0].is_eight_fold if is_sparse(ham) else ham._eri[0].ndim == 4


def _may_be_periodic(ham: Hamiltonian) -> bool:
    """Whether each orbital is like two others at least, which no molecule's canonical ones are."""
    return all(np.bincount(colours_of(h.diagonal())).min() > 2 for h in ham.h1s)
