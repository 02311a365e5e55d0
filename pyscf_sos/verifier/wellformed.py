"""Checks that a certificate is well formed, and uses only what holds in its sector."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from pyscf_sos.certificate import (
    Certificate,
    Inequality,
    SharedBases,
    Target,
    as_stored,
    symmetry_of,
)
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian, spatial_count
from pyscf_sos.integrals.lattice import Lattice
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.typing import Array

KNOWN_SECTORS = ("fock", "n", "sz", "spin", "custom")
#: Patterns of longer words would overflow their 64-bit code.
_LONGEST_WORD = 39
#: The ladders of more orbitals would overflow their 32-bit code.
_MOST_ORBITALS = 2**29
#: An inequality with more groups would have too many counts to list.
_MOST_GROUPS = 24


def check_wellformed(certificate: Certificate, ham: Hamiltonian | Polynomials) -> None:
    """Raise ``VerificationError`` unless the expansion of the certificate would be a proof."""
    whole = isinstance(certificate.norb, Integral) and 0 <= int(certificate.norb) <= _MOST_ORBITALS
    _require(whole, f"norb is {certificate.norb!r}")
    allowed = _allowed_constraints(certificate)
    check_same_system(certificate, ham)
    check_arrays(certificate)
    for term in as_stored(certificate).ideal:
        if isinstance(term.constraint, str):
            known = term.constraint in allowed
            _require(known, f"{term.constraint} is no constraint of sector {certificate.sector}")
        else:
            _require("custom" in allowed, f"sector {certificate.sector} has no custom constraints")
    if (density := certificate.density) is not None:
        shifted = bool(density.shift.any() or density.shift_constant)
        _require("N" in allowed or not shifted, f"sector {certificate.sector} has no shift")


def check_arrays(certificate: Certificate) -> None:
    """Raise ``VerificationError`` unless the arrays fit each other and the orbitals."""
    _check_symmetry(certificate)
    norb, certificate = int(certificate.norb), as_stored(certificate)
    for squares in certificate.squares:
        factor, where = squares.factor, f"block {squares.name}"
        _require(
            factor.ndim == 2 and _is_double(factor), f"{where} has no factor matrix of doubles"
        )
        for component in squares.components:
            _check_table(component, factor.shape[1], norb, where)
            if squares.with_adjoints:
                _check_cubic(component.ladders, where)
    for term in certificate.ideal:
        _check_table(term.multiplier, 1, norb, "a multiplier")
        if not isinstance(term.constraint, str):
            _check_table(term.constraint, 1, norb, "a constraint")
    if (density := certificate.density) is not None:
        pairs = norb * (norb + 1) // 2
        arrays = (density.vectors, density.centres, density.shift)
        shapes = [(density.centres.size, pairs), (density.centres.size,), (pairs,)]
        fits = [a.shape for a in arrays] == shapes and all(a.dtype == float for a in arrays)
        _require(fits, "the spin-free block has the wrong shape or type")
        if density.bases is not None:
            _check_bases(density.bases, density.centres.size, norb)
    _check_target(certificate)


def _check_symmetry(certificate: Certificate) -> None:
    if (symmetry := symmetry_of(certificate)) is None:
        return
    plain = certificate.density is None and certificate.target is None
    plain &= certificate.sector != "custom"
    plain &= all(isinstance(term.constraint, str) for term in as_stored(certificate).ideal)
    _require(plain, "a symmetry goes with no spin-free block, irrep, root or custom constraint")
    images, signs, norb = symmetry.images, symmetry.signs, int(certificate.norb)
    fits = images.shape == signs.shape and images.shape[1:] == (norb,) and len(images) > 0
    _require(fits, "the maps of the symmetry have the wrong shape")
    _require(_are_permutations(images), "a map of the symmetry is no permutation")
    _require(_are_among(signs, -1, 1), "the signs of the symmetry are not ±1")
    if symmetry.lattice is not None:
        _check_lattice(symmetry.lattice, norb)
    if (orbitals := symmetry.orbitals) is not None:
        fits = orbitals.shape == (norb, norb) and orbitals.dtype == complex
        _require(fits, "the orbitals of the symmetry have the wrong shape or type")


def _check_lattice(lattice: Lattice, norb: int) -> None:
    sites = lattice.sites
    fits = sites.ndim > 1 and sites.size == norb and _are_permutations(sites.ravel())
    _require(fits, "the lattice does not have each orbital once")
    fits = lattice.signs.shape == (norb,) and lattice.antiperiodic.shape == (sites.ndim - 1,)
    fits = fits and _are_among(lattice.signs, -1, 1) and _are_among(lattice.antiperiodic, 0, 1)
    _require(fits, "the lattice has the wrong signs or boundaries")
    bands = sites.shape[-1]
    fits = lattice.bands.shape == (norb // bands, bands, bands) and lattice.bands.dtype == complex
    _require(fits, "the bands of the lattice have the wrong shape or type")


def _is_double(array: Array) -> bool:
    return array.dtype in (float, complex)


def _are_permutations(rows: Array) -> bool:
    return rows.dtype.kind == "i" and bool((np.sort(rows) == np.arange(rows.shape[-1])).all())


def _are_among(values: Array, *allowed: int) -> bool:
    return values.dtype.kind == "i" and bool(np.isin(values, allowed).all())


def irreps_of_modes(certificate: Certificate) -> Array:
    """Those of the inequalities' orbitals, none of which may mix two."""
    assert certificate.target is not None and certificate.inequalities is not None
    present, orbsym = certificate.inequalities.orbitals != 0, certificate.target.orbsym
    labels = np.array(orbsym or (0,) * len(present))
    own = labels[present.argmax(axis=0)]
    _require(not (present & (labels[:, None] != own)).any(), "an orbital mixes irreps")
    return np.repeat(own, 2)


def _check_target(certificate: Certificate) -> None:
    target, inequalities, norb = certificate.target, certificate.inequalities, int(certificate.norb)
    if target is None:
        return _require(inequalities is None, "it has inequalities, but names no irrep or root")
    labels = () if target.irrep is None else (target.irrep, *target.orbsym)
    whole = all(type(label) is int and 0 <= label < 8 for label in labels)
    _require(whole and len(target.orbsym) == norb * bool(labels), "its irreps are not 0 to 7")
    _require(target.root in (0, 1), f"the root is {target.root!r}")
    plain = certificate.density is None and certificate.sector != "custom"
    _require(plain, "a spin-free block or a custom sector goes with no irrep or root")
    if inequalities is None:
        return None
    orbitals, excluded = inequalities.orbitals, inequalities.excluded
    fits = orbitals.shape == (norb, norb) and orbitals.dtype == float
    _require(fits, "the orbitals of the inequalities have the wrong shape or type")
    if excluded is not None:
        _require(target.root == 1, "it excludes a determinant, but is about the lowest state")
        fits = excluded.shape == (2 * norb,) and excluded.dtype == bool
        _require(fits, "the excluded determinant has the wrong shape or type")
    irreps = irreps_of_modes(certificate)
    for number, term in enumerate(inequalities.terms):
        _check_inequality(term, irreps, f"inequality {number}")
    return None


def _check_inequality(term: Inequality, irreps: Array, where: str) -> None:
    groups, polynomial, factor = term.groups, term.polynomial, term.factor
    complaint = f"{where} has the wrong shape or type"
    _require(polynomial.ndim == 2 and polynomial.dtype == float, complaint)
    count = len(polynomial) - 1
    fits = polynomial.shape[1] == count + 1 and 1 <= count <= _MOST_GROUPS
    _require(fits and groups.shape == irreps.shape and groups.dtype.kind == "i", complaint)
    _require(bool(((groups >= 0) & (groups < count)).all()), f"{where} has a mode in no group")
    if factor is None:
        return
    _require(factor.ndim == 2 and factor.shape[1] == len(groups), complaint)
    _require(factor.dtype == float, complaint)
    _require(not polynomial[:-1, :-1].any(), f"{where} has a factor, but is not linear")
    used = factor.any(axis=0)
    alike = len(set(zip(groups[used].tolist(), irreps[used].tolist()))) <= 1
    both_spins = factor[:, ::2].any(axis=1) & factor[:, 1::2].any(axis=1)
    _require(alike and not both_spins.any(), f"{where} mixes groups, irreps or spins")


def check_ends(interval: Interval) -> None:
    """Raise ``VerificationError`` unless what the ends add to ``±A`` is at most zero."""
    _require(len(interval.ends) == 2, "an interval has two ends")
    _require(bool(np.isfinite(interval.ceiling)), f"the ceiling is {interval.ceiling!r}")
    for end in interval.ends:
        named = all(isinstance(term.constraint, str) for term in as_stored(end.certificate).ideal)
        _require(named and end.certificate.sector != "custom", "an interval has no custom sector")
        # The second eigenstate is not among those for which a bound on root 1 is proven.
        _require(not (end.certificate.target or Target()).root, "an interval has no root")
    certificates = [end.certificate for end in interval.ends]
    states = {(one.norb, one.describe_states(), one.target) for one in certificates}
    _require(len(states) == 1, "the two ends are about different states")
    for end in interval.ends:
        n, rotation = int(end.certificate.norb), end.rotation
        _require(0 <= end.multiplier < np.inf, f"the multiplier is {end.multiplier!r}")
        spinors = interval.operator.spinors
        shapes = [(1, 2 * n, 2 * n)] if spinors else [(1, n, n), (2, n, n)]
        shaped = rotation.shape in shapes and _is_double(rotation)
        _require(shaped, "the rotation has the wrong shape or type")
        antisymmetric = np.array_equal(rotation, -rotation.conj().transpose(0, 2, 1))
        _require(antisymmetric, "the rotation is not antisymmetric")
        orbsym = np.array((end.certificate.target or Target()).orbsym or (0,) * len(rotation[0]))
        _require(not rotation[:, orbsym[:, None] != orbsym].any(), "the rotation mixes irreps")


def _check_bases(bases: SharedBases, generators: int, norb: int) -> None:
    orbitals, weights = bases.orbitals, bases.weights
    complaint = "the shared bases have the wrong shape or type"
    _require(weights.ndim == 3 and orbitals.dtype == weights.dtype == float, complaint)
    ranks, copies, count = weights.shape
    fits = orbitals.shape == (ranks, count, norb) and ranks * copies == generators
    _require(fits and weights.size > 0, complaint)


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise VerificationError(f"invalid certificate: {complaint}")


def _allowed_constraints(certificate: Certificate) -> set[str]:
    sector, nelec = certificate.sector, certificate.nelec
    _require(sector in KNOWN_SECTORS, f"unknown sector {sector!r}")
    if sector == "fock":
        return set()
    if sector == "custom" and nelec is None:
        return {"custom"}
    counts = range(int(certificate.norb) + 1)
    if nelec is None or len(nelec) != 2 or not all(n % 1 == 0 and int(n) in counts for n in nelec):
        raise VerificationError(f"invalid certificate: sector {sector} with nelec={nelec}")
    allowed = {"N"} if sector == "n" else {"N", "Na", "Nb"}
    if sector == "custom":
        allowed.add("custom")
    if sector == "spin" and nelec[0] >= nelec[1]:
        allowed.add("S+")
    if sector == "spin" and nelec[0] <= nelec[1]:
        allowed.add("S-")
    return allowed


def check_same_system(certificate: Certificate | Witness, ham: Hamiltonian | Polynomials) -> None:
    """Raise ``VerificationError`` if ``ham`` has other orbitals or electrons."""
    if isinstance(ham, Polynomials):
        _check_table(ham, 1, int(certificate.norb), "the Hamiltonian")
        return
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    if spatial_count(ham) != certificate.norb:
        count = f"{ham.norb} spinors" if ham.spinors else ham.norb
        raise VerificationError(
            f"the certificate is for {certificate.norb} orbitals, the Hamiltonian has {count}",
            cause="orbitals",
        )
    if ham.spinors and (certificate.sector in ("sz", "spin") or certificate.target is not None):
        raise VerificationError("spinors have no spin, irrep or root to select", cause="orbitals")
    _check_same_irreps(certificate.target or Target(), ham)
    ours, theirs = certificate.nelec, ham.nelec
    if certificate.sector == "fock" or ours is None or theirs is None:
        return
    if sum(map(int, ours)) != sum(theirs) or (certificate.sector != "n" and tuple(ours) != theirs):
        raise VerificationError(
            f"the certificate holds for nelec={ours} in sector {certificate.sector}, "
            f"but the Hamiltonian has nelec={theirs}",
            cause="electrons",
        )


def _check_same_irreps(target: Target, ham: Hamiltonian) -> None:
    """With other labels for the orbitals, the irrep's name would be that of another."""
    if target.irrep is None or ham.orbsym is None or ham._point_group is None:
        return
    if (theirs := (np.asarray(ham.orbsym) % 10).tolist()) != list(target.orbsym):
        raise VerificationError(
            f"the certificate is for orbitals of the irreps {list(target.orbsym)}, "
            f"but the Hamiltonian has {theirs}",
            cause="orbitals",
        )


def _check_table(table: Polynomials, count: int, norb: int, where: str) -> None:
    owner, ladders = table.owner, table.ladders
    shaped = ladders.ndim == 2 and owner.shape == table.coefficient.shape == ladders.shape[:1]
    typed = owner.dtype.kind == ladders.dtype.kind == "i" and _is_double(table.coefficient)
    _require(shaped and typed and table.count == count, f"{where} has the wrong shape or type")
    _require(
        ladders.shape[1] <= _LONGEST_WORD, f"{where} has words of over {_LONGEST_WORD} factors"
    )
    _require(bool(np.all((owner >= 0) & (owner < count))), f"{where} has a term with no owner")
    in_range = np.all((ladders >= -1) & (ladders < 4 * norb))
    _require(bool(in_range), f"{where} acts outside the {norb} orbitals")


def _check_cubic(ladders: Array, where: str) -> None:
    """Other words, or both kinds of cubic ones together, would leave three-body terms."""
    _require(ladders.shape[1] == 3, f"{where} must have three columns of ladders")
    kinds = np.where(ladders < 0, -1, ladders & 1)
    linear, lowering, mixed = (
        (kinds == kind).all(axis=1) for kind in ((0, -1, -1), (0, 0, 0), (1, 0, 0))
    )
    fits = (linear | lowering).all() or (linear | mixed).all()
    _require(bool(fits), f"{where} may hold only the words a and a† a a, or a and a a a")
