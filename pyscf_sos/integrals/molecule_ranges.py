"""Checks the shapes and ranges of a molecule's data, which libcint takes on trust."""

from __future__ import annotations

import numpy as np

from pyscf_sos.integrals.irreps import IRREP_NAMES, SUBGROUPS
from pyscf_sos.integrals.molecule import SYMBOLS, Molecule, PointGroup
from pyscf_sos.integrals.shells import Shells
from pyscf_sos.typing import Array

#: These keep PySCF's 32-bit indices over pairs of functions from overflowing.
_MOST_ATOMS, _MOST_FUNCTIONS = 2000, 20_000
#: The sizes of the tables in libcint and in PySCF's ECP code.
_MOST_PRIMITIVES, _MOST_CONTRACTIONS = 64, 64
_MOMENTA = {"basis": (0, 6), "fitting": (0, 7), "ecp": (-1, 5)}
#: Cartesian functions in a shell. libcint's scratch space holds a few times their fourth power.
_WIDEST_SHELL = 100
_HIGHEST_POWER = 10
_EXPONENTS = (1e-8, 1e12)
#: Integrals are screened by absolute thresholds, which assume roughly normalised functions.
_RADIAL_SIZES = (0.1, 1e4)
#: Real nuclei have exponents from 1e8 to 3e9.
_NUCLEAR_EXPONENTS = (1e6, 1e14)
_LARGEST_COEFFICIENT = 1e10
#: In Bohr.
_FARTHEST, _CLOSEST = 1e6, 1e-5
_LONGEST_TEXT, _MOST_OBSTACLES = 300, 20


def check_molecule(molecule: Molecule) -> None:
    """Raise a ``ValueError`` that names the first array that is out of shape or range."""
    _check_atoms(molecule)
    basis, cartesian = molecule.basis, molecule.cartesian
    for part, shells in {"basis": basis, "fitting": molecule.fitting, "ecp": molecule.ecp}.items():
        if shells is not None:
            _check_shells(shells, part, len(molecule.elements))
    rows = 0 if basis is None else basis.function_count(cartesian)
    for name, orbitals in {"core": molecule.core, "active": molecule.active}.items():
        _require(orbitals.ndim == 2, f"{name} is no matrix")
        _check(orbitals, name, (rows, orbitals.shape[1]), *_about_zero(_LARGEST_COEFFICIENT))
    ncore, ncas = molecule.core.shape[1], molecule.active.shape[1]
    _require(basis is None or ncore + ncas <= rows, "there are more orbitals than basis functions")
    _require(
        0 <= molecule.active_electrons <= 2 * ncas,
        f"the charge {molecule.charge} leaves {molecule.active_electrons} electrons for {ncas} "
        "active orbitals",
    )
    if molecule.point_group is not None:
        _check_point_group(molecule.point_group)
    _require(len(molecule.obstacles) <= _MOST_OBSTACLES, "there are too many obstacles")
    for obstacle in molecule.obstacles:
        _check_text(obstacle, "an obstacle")
    if not molecule.obstacles:
        _check_complete(molecule)


def _check_atoms(molecule: Molecule) -> None:
    count, charges = molecule.elements.size, molecule.nuclear_charges
    _require(count <= _MOST_ATOMS, f"there are more than {_MOST_ATOMS} atoms")
    _check(molecule.elements, "elements", (count,), 0, len(SYMBOLS) - 1)
    _check(charges, "nuclear_charges", (count,), 0, len(SYMBOLS) - 1)
    _require(bool((charges <= molecule.elements).all()), "a nucleus has more charge than protons")
    _check(molecule.coordinates, "coordinates", (count, 3), *_about_zero(_FARTHEST))
    zetas = molecule.nuclear_exponents
    finite = np.where(zetas == 0, _NUCLEAR_EXPONENTS[0], zetas)
    _check(finite, "nuclear_exponents", (count,), *_NUCLEAR_EXPONENTS)
    nuclei = molecule.coordinates[charges > 0]
    for k, position in enumerate(nuclei):
        distances = np.linalg.norm(nuclei[:k] - position, axis=1)
        _require(bool((distances >= _CLOSEST).all()), "two nuclei are at the same place")


def _check_shells(shells: Shells, part: str, atom_count: int) -> None:
    _check_text(shells.name, f"{part}/name")
    shape = (shells.atoms.size,)
    _require(1 <= shape[0] <= _MOST_FUNCTIONS, f"{part} has {shape[0]} shells")
    _check(shells.atoms, f"{part}/atoms", shape, 0, atom_count - 1)
    _require(bool((np.diff(shells.atoms) >= 0).all()), f"{part}/atoms is not in order")
    _check(shells.momenta, f"{part}/momenta", shape, *_MOMENTA[part])
    _check(shells.primitives, f"{part}/primitives", shape, 1, _MOST_PRIMITIVES)
    most = 1 if part == "ecp" else _MOST_CONTRACTIONS
    _check(shells.contractions, f"{part}/contractions", shape, 1, most)
    _check(shells.exponents, f"{part}/exponents", (int(shells.primitives.sum()),), *_EXPONENTS)
    # Screening takes the last exponent of a shell for its smallest.
    rises = np.flatnonzero(np.diff(shells.exponents) > 0) + 1
    falling = bool(np.isin(rises, shells.primitives.cumsum()).all())
    _require(falling, f"{part}/exponents rise within a shell")
    total = (int(shells.primitives @ shells.contractions),)
    largest = _LARGEST_COEFFICIENT if part == "ecp" else 1e100
    _check(shells.coefficients, f"{part}/coefficients", total, *_about_zero(largest))
    if part == "ecp":
        _check(np.asarray(shells.powers), "ecp/powers", shape, 0, _HIGHEST_POWER)
        return
    _require(shells.powers is None, f"{part} has powers")
    widths = shells.contractions * shells.components(cartesian=True)
    _require(widths.max() <= _WIDEST_SHELL, f"{part} has a shell of {widths.max()} functions")
    _require(widths.sum() <= _MOST_FUNCTIONS, f"{part} has {widths.sum()} functions")
    sizes = shells.radial_sizes()
    normalised = _RADIAL_SIZES[0] <= sizes.min() and sizes.max() <= _RADIAL_SIZES[1]
    _require(normalised, f"{part}/coefficients are far from normalised")


def _check_point_group(group: PointGroup) -> None:
    known = group.name in IRREP_NAMES or group.name in SUBGROUPS
    _require(known, f"the point group {group.name[:20]!r} is unknown")
    _check(group.origin, "point_group/origin", (3,), *_about_zero(_FARTHEST))
    _check(group.axes, "point_group/axes", (3, 3), *_about_zero(2.0))
    error = np.abs(group.axes @ group.axes.T - np.eye(3)).max()
    _require(error <= 1e-8, "point_group/axes are not orthonormal")


def _check_complete(molecule: Molecule) -> None:
    """Without obstacles, the data must define a Hamiltonian."""
    _require(molecule.basis is not None, "there is no basis")
    _require(not (molecule.x2c and molecule.ecp), "X2C cannot be combined with an ECP")
    charges = molecule.nuclear_charges
    screened = np.flatnonzero((charges > 0) & (charges < molecule.elements))
    covered = np.isin(screened, () if molecule.ecp is None else molecule.ecp.atoms)
    _require(bool(covered.all()), "a nucleus without an ECP lacks some of its charge")


def _check(array: Array, name: str, shape: tuple[int, ...], low: float, high: float) -> None:
    """The type of ``low`` is that which the array must have."""
    _require(array.shape == shape, f"{name} has the shape {array.shape}, not {shape}")
    _require(array.dtype == type(low), f"{name} has the type {array.dtype}")
    inside = not array.size or (low <= array.min() and array.max() <= high)
    _require(inside, f"{name} must lie between {low:g} and {high:g}")


def _about_zero(size: float) -> tuple[float, float]:
    return -size, size


def _check_text(text: str, name: str) -> None:
    _require(0 < len(text) <= _LONGEST_TEXT and text.isprintable(), f"{name} is no short line")


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
