"""The frame of a Hamiltonian that conserves more than signs, as given or in a lattice's waves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian, as_sparse, is_sparse, sparse_eris, with_integrals
from pyscf_sos.integrals.lattice import Lattice, Symmetry
from pyscf_sos.integrals.rounding import largest, unit_of
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.frame import IMAGINARY_SHARE, Frame
from pyscf_sos.relaxation.momentum.automorphisms import automorphisms, colours_of
from pyscf_sos.relaxation.momentum.conservation import breaking_size, conserved_charges
from pyscf_sos.relaxation.momentum.occupations import model_occupations
from pyscf_sos.relaxation.momentum.translations import find_lattice
from pyscf_sos.relaxation.momentum.waves import in_waves, momenta_of
from pyscf_sos.relaxation.real_orbitals import rephased_orbitals, rotated_tensor
from pyscf_sos.relaxation.symmetry import THRESHOLDS, imaginary_norm, real_within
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
    given = Symmetry.trivial(terms[0].norb)
    in_waves_already = any(map(_may_conserve_more_than_signs, terms))
    if in_waves_already and (frame := _most_real_frame(terms, given, allowance)) is not None:
        return frame
    if not all(map(_may_be_periodic, terms)):
        return None
    bases = [given]
    if terms[0].is_complex:
        # A twist that stands on one bond, or a gauge of any kind, is evened out by these phases.
        lowest = np.linalg.eigh(terms[0].h1s.mean(axis=0))[1][:, 0]
        bases.append(replace(given, orbitals=np.diag(np.exp(1j * np.angle(lowest)))))
    found = [replace(basis, lattice=_lattice(terms, basis, allowance)) for basis in bases]
    best = max(found, key=lambda basis: 0 if basis.lattice is None else len(basis.lattice.bands))
    return None if best.lattice is None else _most_real_frame(terms, best, allowance)


def _lattice(terms: Sequence[Hamiltonian], basis: Symmetry, allowance: float) -> Lattice | None:
    norb, tolerance = terms[0].norb, _GENERATOR_SHARE * allowance
    terms = [real_within(in_frame(term, basis)[0], tolerance)[0] for term in terms]
    h1s, eris = _integrals(terms)
    most = int(_MOST_SITE_ELEMENTS / norb)
    found = automorphisms(h1s, eris, np.zeros((norb, norb), dtype=int), tolerance, most)
    return find_lattice(found.maps, terms[0].h1s.mean(axis=0), any(t.is_complex for t in terms))


def _most_real_frame(
    terms: Sequence[Hamiltonian], basis: Symmetry, allowance: float
) -> Frame | None:
    """Complex waves are turned within their momenta, which may make the integrals real."""
    frame = frame_in(terms, basis, allowance)
    if frame is None or not frame.ham.is_complex:
        return frame
    turn = rephased_orbitals(frame.ham, frame.charges)
    if (lattice := basis.lattice) is None:
        return frame_in(terms, replace(basis, orbitals=turn), allowance) or frame
    count, size = lattice.bands.shape[:2]
    within = turn.reshape(count, size, count, size)[np.arange(count), :, np.arange(count)]
    turned = replace(basis, lattice=replace(lattice, bands=lattice.bands @ within))
    return frame_in(terms, turned, allowance) or frame


def frame_in(terms: Sequence[Hamiltonian], basis: Symmetry, allowance: float) -> Frame | None:
    """In the orbitals or waves of ``basis``, whose maps are not read."""
    lattice, moved = basis.lattice, [in_frame(term, basis) for term in terms]
    lost, is_complex = sum(lost for _, lost in moved), any(term.is_complex for term in terms)
    terms = [term for term, _ in moved]
    if lost > allowance:
        return None
    if sum(map(imaginary_norm, terms)) <= IMAGINARY_SHARE * allowance:
        moved = [real_within(term, math.inf) for term in terms]
        terms, lost = [term for term, _ in moved], lost + sum(rest for _, rest in moved)
    del moved
    h1s, eris = _integrals(terms)
    charges = _charges(h1s, eris, allowance)
    if lattice is not None and (charges is None or _size(charges) >= _size(momenta_of(lattice))):
        charges = momenta_of(lattice)
    if charges is None or not _exceeds_signs(charges):
        return None
    found = automorphisms(h1s, eris, charges.of_pairs, _GENERATOR_SHARE * allowance, _MOST_MAPS)
    ham, maps = terms[0], found.maps
    filled = model_occupations(ham)
    return Frame(
        orbitals=None,
        ham=ham,
        charges=charges,
        neglected=lost + breaking_size(h1s, eris, charges) + found.deviation,
        densities=filled[:, None] * np.eye(ham.norb),
        nearly_determinant=True,
        symmetry=replace(basis, images=maps.images, signs=maps.signs, is_complex=is_complex),
        order=np.argsort(-np.round((filled * (1 - filled)).sum(axis=0), 6), kind="stable"),
    )


def in_frame(ham: Hamiltonian, basis: Symmetry) -> tuple[Hamiltonian, float]:
    """With sparse integrals, and a bound on the norm of what that leaves out."""
    ham = as_sparse(ham)
    if (orbitals := basis.orbitals) is not None:
        eris = [rotated_tensor(tensor, orbitals) for tensor in sparse_eris(ham)]
        ham = with_integrals(ham, orbitals.conj().T @ ham.h1 @ orbitals, eris, ham.ecore)
    return (ham, 0.0) if basis.lattice is None else in_waves(ham, basis.lattice)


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
    return all(np.bincount(colours_of(h.diagonal().real)).min() > 2 for h in ham.h1s)
