"""The file of an interval, as ``docs/files.md`` defines it."""

from __future__ import annotations

import os

import h5py

from pyscf_sos.certificate import symmetry_of
from pyscf_sos.files.certificate_file import (
    Loader,
    has_new_kinds,
    opened,
    write_certificate,
    write_hamiltonian,
)
from pyscf_sos.files.hdf5_input import number
from pyscf_sos.files.hdf5_output import write_text, writing_hdf5
from pyscf_sos.files.molecule_group import check_charge, read_molecule, write_molecule
from pyscf_sos.files.witness_group import read_witness, write_witness
from pyscf_sos.interval import End, Interval
from pyscf_sos.verifier.wellformed import check_ends, check_same_system
from pyscf_sos.verifier.witnesses.wellformed import check_same_states

FORMAT = "pyscf-sos interval"

_ENDS = ("lower", "upper")
#: The groups of a file, and the version that brought each.
_PARTS = {"lower": 1, "upper": 1, "operator": 1, "hamiltonian": 1, "witness": 2, "molecule": 2}


def save(interval: Interval, path: str | os.PathLike[str], integrals: bool) -> None:
    with writing_hdf5(path) as file:
        write_text(file, format=FORMAT)
        file.attrs["ceiling"] = float(interval.ceiling)
        for name, end in zip(_ENDS, interval.ends):
            group = file.create_group(name)
            group.attrs["multiplier"], group["rotation"] = float(end.multiplier), end.rotation
            write_certificate(group.create_group("certificate"), end.certificate)
        write_hamiltonian(file.create_group("operator"), interval.operator)
        if integrals and interval.hamiltonian is not None:
            write_hamiltonian(file.create_group("hamiltonian"), interval.hamiltonian)
        if interval.witness is not None:
            write_witness(file.create_group("witness"), interval.witness)
        if interval.molecule is not None:
            write_molecule(file.create_group("molecule"), interval.molecule)
        new = has_new_kinds(file) or any(symmetry_of(end.certificate) for end in interval.ends)
        file.attrs["version"] = max(2 if new else 1, *(_PARTS[part] for part in file))


def load(path: str | os.PathLike[str], max_memory: float | None) -> Interval:
    with opened(path, max_memory) as (loader, file):
        return read(loader, file)


def read(loader: Loader, file: h5py.File) -> Interval:
    parts = loader.known_parts(file, FORMAT, _PARTS)
    lower, upper = (_end(loader, loader.group(file, name)) for name in _ENDS)
    about, ham, witness, molecule = lower.certificate, None, None, None
    if "hamiltonian" in parts:
        check_same_system(about, ham := loader.integrals(file, "hamiltonian", about.norb))
    if "witness" in parts:
        witness = read_witness(loader, loader.group(file, "witness"))
        check_same_states(about, witness, any_root=True)
    if "molecule" in parts:
        molecule = read_molecule(loader, loader.group(file, "molecule"), about.norb)
        check_charge(molecule, about.nelec)
    interval = Interval(
        ends=(lower, upper),
        ceiling=number(file, "ceiling", float),
        operator=loader.integrals(file, "operator", about.norb),
        hamiltonian=ham,
        witness=witness,
        molecule=molecule,
    )
    check_ends(interval)
    return interval


def _end(loader: Loader, group: h5py.Group) -> End:
    return End(
        multiplier=number(group, "multiplier", float),
        rotation=loader.array(group, "rotation", complex, 3),
        certificate=loader.certificate(loader.group(group, "certificate")),
    )
