"""The file of an interval, as ``docs/files.md`` defines it."""

from __future__ import annotations

import math
import os

import h5py

from pyscf_sos.certificate import Certificate
from pyscf_sos.files.certificate_file import (
    Loader,
    opened,
    write_certificate,
    write_hamiltonian,
)
from pyscf_sos.files.hdf5_input import number, require
from pyscf_sos.files.hdf5_output import write_text, writing_hdf5
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import End, Interval
from pyscf_sos.verifier.effort import Effort
from pyscf_sos.verifier.wellformed import check_ends, check_same_system

FORMAT = "pyscf-sos interval"

_ENDS = ("lower", "upper")
#: The groups of a file, and the version that brought each.
_PARTS = {"lower": 1, "upper": 1, "operator": 1, "hamiltonian": 1}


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
        file.attrs["version"] = max(_PARTS[part] for part in file)


def load(path: str | os.PathLike[str], max_memory: float | None) -> Interval:
    with opened(path, max_memory) as (loader, file):
        return _interval(loader, file)


def load_either(
    path: str | os.PathLike[str], max_memory: float | None, max_work: float = math.inf
) -> tuple[Interval | Certificate, Effort]:
    """The proof in a file of either kind, and what reading it took."""
    with opened(path, max_memory, max_work) as (loader, file):
        proof = _interval(loader, file) if loader.kind(file) == FORMAT else loader.certificate(file)
        return proof, loader.effort


def _interval(loader: Loader, file: h5py.File) -> Interval:
    parts = loader.known_parts(file, FORMAT, _PARTS)
    lower, upper = (_end(loader, loader.group(file, name)) for name in _ENDS)

    def integrals(name: str) -> Hamiltonian:
        found = loader.hamiltonian(file, name, lower.certificate.norb)
        require(isinstance(found, Hamiltonian), f"/{name} is a table of terms")
        assert isinstance(found, Hamiltonian)
        return found

    interval = Interval(
        ends=(lower, upper),
        ceiling=number(file, "ceiling", float),
        operator=integrals("operator"),
        hamiltonian=integrals("hamiltonian") if "hamiltonian" in parts else None,
    )
    check_ends(interval)
    if interval.hamiltonian is not None:
        check_same_system(lower.certificate, interval.hamiltonian)
    return interval


def _end(loader: Loader, group: h5py.Group) -> End:
    return End(
        multiplier=number(group, "multiplier", float),
        rotation=loader.array(group, "rotation", float, 3),
        certificate=loader.certificate(loader.group(group, "certificate")),
    )
