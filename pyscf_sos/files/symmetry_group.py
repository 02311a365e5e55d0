"""The group ``symmetry`` of a certificate file: the maps of the orbitals, and any lattice."""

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
    if (lattice := symmetry.lattice) is not None:
        group.create_group("lattice").update(
            shape=np.array(lattice.shape),
            sites=lattice.sites.reshape(len(lattice.bands), -1),
            signs=lattice.signs,
            antiperiodic=lattice.antiperiodic,
            bands=np.stack([lattice.bands.real, lattice.bands.imag], axis=-1),
        )


def read_symmetry(reader: Reader, group: h5py.Group) -> Symmetry:
    check_members(group, {"images", "signs", "lattice"})
    return Symmetry(
        images=reader.array(group, "images", int, 2),
        signs=reader.array(group, "signs", int, 2),
        lattice=_lattice(reader, reader.group(group, "lattice")) if "lattice" in group else None,
    )


def _lattice(reader: Reader, group: h5py.Group) -> Lattice:
    check_members(group, {"shape", "sites", "signs", "antiperiodic", "bands"})
    shape, sites = reader.array(group, "shape", int, 1), reader.array(group, "sites", int, 2)
    bands = reader.array(group, "bands", float, 4, copies=3)
    fits = 0 < len(shape) <= _MOST_AXES and shape.min() > 0 and bands.shape[-1] == 2
    fits = fits and math.prod(shape.tolist()) == len(sites)
    require(bool(fits), f"the arrays of {group.name} do not have the shapes of a lattice")
    return Lattice(
        sites=sites.reshape(*shape, sites.shape[1]),
        signs=reader.array(group, "signs", int, 1),
        antiperiodic=reader.array(group, "antiperiodic", int, 1),
        bands=bands[..., 0] + 1j * bands[..., 1],
    )
