"""The group ``molecule`` of a proof's file, as ``docs/molecules.md`` defines it."""

from __future__ import annotations

from typing import Any

import h5py

from pyscf_sos.files.hdf5_input import Reader, number, require
from pyscf_sos.files.hdf5_output import write_text
from pyscf_sos.integrals.molecule import Molecule, PointGroup
from pyscf_sos.integrals.molecule_ranges import check_molecule
from pyscf_sos.integrals.shells import Shells

#: The type and the axes of each dataset.
_Layout = dict[str, tuple[type, int]]
_ARRAYS: _Layout = {
    "elements": (int, 1),
    "nuclear_charges": (int, 1),
    "coordinates": (float, 2),
    "nuclear_exponents": (float, 1),
    "core": (float, 2),
    "active": (float, 2),
}
_BASIS: _Layout = {
    "atoms": (int, 1),
    "momenta": (int, 1),
    "primitives": (int, 1),
    "contractions": (int, 1),
    "exponents": (float, 1),
    "coefficients": (float, 1),
}
#: The optional groups that have a name and arrays.
_NAMED: dict[str, _Layout] = {
    "basis": _BASIS,
    "fitting": _BASIS,
    "ecp": _BASIS | {"powers": (int, 1)},
    "point_group": {"origin": (float, 1), "axes": (float, 2)},
}
_FLAGS = ("cartesian", "x2c")


def write_molecule(group: h5py.Group, molecule: Molecule) -> None:
    group.attrs["charge"] = int(molecule.charge)
    for flag in _FLAGS:
        group.attrs[flag] = int(getattr(molecule, flag))
    group.update({name: getattr(molecule, name) for name in _ARRAYS})
    for name, layout in _NAMED.items():
        if (part := getattr(molecule, name)) is not None:
            own = group.create_group(name)
            write_text(own, name=part.name)
            own.update({array: getattr(part, array) for array in layout})
    obstacles = group.create_group("obstacles")
    for k, text in enumerate(molecule.obstacles):
        write_text(obstacles.create_group(str(k)), text=text)


def read_molecule(reader: Reader, group: h5py.Group, norb: int) -> Molecule:
    """A molecule with ``norb`` active orbitals, whose data are safe to compute integrals from."""
    _check_members(group, {*_ARRAYS, *_NAMED, "obstacles"})
    parts: dict[str, Any] = dict.fromkeys(_NAMED) | {flag: _flag(group, flag) for flag in _FLAGS}
    for name in filter(group.__contains__, _NAMED):
        own, kind = reader.group(group, name), PointGroup if name == "point_group" else Shells
        _check_members(own, set(_NAMED[name]))
        parts[name] = kind(name=reader.text(own, "name"), **_arrays(reader, own, _NAMED[name]))
    molecule = Molecule(
        charge=number(group, "charge", int),
        obstacles=tuple(reader.text(own, "text") for own in reader.numbered(group, "obstacles")),
        **(parts | _arrays(reader, group, _ARRAYS)),
    )
    found = molecule.active.shape[1]
    require(found == norb, f"{group.name} has {found} active orbitals, not {norb}")
    try:
        check_molecule(molecule)
    except ValueError as error:
        raise ValueError(f"invalid certificate: in {group.name}, {error}") from None
    return molecule


def check_charge(molecule: Molecule, nelec: tuple[int, ...] | None) -> None:
    """Refuse a molecule whose charge is not that of a proof about ``nelec`` active electrons."""
    if nelec is not None:
        implied = molecule.for_electrons(sum(nelec)).charge
        require(
            implied == molecule.charge,
            f"the molecule has the charge {molecule.charge}, but its nuclei, its core and "
            f"{sum(nelec)} active electrons give {implied}",
        )


def _check_members(group: h5py.Group, known: set[str]) -> None:
    unknown = sorted(set(group) - known)
    require(not unknown, f"{group.name} has the unknown parts {unknown[:5]}")


def _arrays(reader: Reader, group: h5py.Group, layout: _Layout) -> dict[str, Any]:
    return {name: reader.array(group, name, *form) for name, form in layout.items()}


def _flag(group: h5py.Group, name: str) -> bool:
    value = number(group, name, int)
    require(value in (0, 1), f"attribute {name!r} of {group.name} is {value}, not 0 or 1")
    return bool(value)
