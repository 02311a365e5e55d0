"""The group ``symmetry`` of a certificate file: the maps, and the orbitals that they act on."""

from __future__ import annotations

import math

import h5py
import numpy as np

from pyscf_sos.files.hdf5_input import Reader, check_members, require
from pyscf_sos.integrals.lattice import Lattice, Symmetry

#: NumPy's arrays have at most 32 axes.
_MOST_AXES = 24


def write_symmetry(group: h5py.Group, symmetry: Symmetry) -> None:
    group.update(images=symmetry.images, signs=symmetry.signs)
    if symmetry.orbitals is not None:
        group["orbitals"] = symmetry.orbitals
    if symmetry.is_complex:
        group.attrs["complex"] = 1
    if (lattice := symmetry.lattice) is not None:
        group.create_group("lattice").update(
            shape=np.array(lattice.shape),
            sites=lattice.sites.reshape(len(lattice.bands), -1),
            signs=lattice.signs,
            antiperiodic=lattice.antiperiodic,
            bands=lattice.bands,
        )


def read_symmetry(reader: Reader, group: h5py.Group) -> Symmetry:
    check_members(group, {"images", "signs", "lattice", "orbitals"})
    orbitals = reader.array(group, "orbitals", complex, 2, 3) if "orbitals" in group else None
    return Symmetry(
        images=reader.array(group, "images", int, 2),
        signs=reader.array(group, "signs", int, 2),
        lattice=_lattice(reader, reader.group(group, "lattice")) if "lattice" in group else None,
        orbitals=None if orbitals is None else orbitals.astype(complex, copy=False),
        is_complex="complex" in group.attrs,
    )


def _lattice(reader: Reader, group: h5py.Group) -> Lattice:
    check_members(group, {"shape", "sites", "signs", "antiperiodic", "bands"})
    shape, sites = reader.array(group, "shape", int, 1), reader.array(group, "sites", int, 2)
    bands = reader.array(group, "bands", complex, 3, copies=3)
    fits = 0 < len(shape) <= _MOST_AXES and shape.min() > 0
    fits = fits and math.prod(shape.tolist()) == len(sites)
    require(bool(fits), f"the arrays of {group.name} do not have the shapes of a lattice")
    return Lattice(
        sites=sites.reshape(*shape, sites.shape[1]),
        signs=reader.array(group, "signs", int, 1),
        antiperiodic=reader.array(group, "antiperiodic", int, 1),
        bands=bands.astype(complex, copy=False),
    )
