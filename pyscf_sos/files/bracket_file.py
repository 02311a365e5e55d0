"""The file of a bracket or a gap, as ``docs/files.md`` defines it."""

from __future__ import annotations

import math
import os

import h5py

from pyscf_sos.files.certificate_file import Loader, write_certificate, write_hamiltonian
from pyscf_sos.files.hdf5_input import check_members, number, require
from pyscf_sos.files.hdf5_output import write_text, writing_hdf5
from pyscf_sos.files.witness_group import read_witness, write_witness
from pyscf_sos.proofs.bracket import Bracket, added, enclosing
from pyscf_sos.proofs.gap import Gap
from pyscf_sos.verifier.wellformed import check_same_system
from pyscf_sos.verifier.witnesses.wellformed import check_same_states

BRACKET, GAP = "pyscf-sos bracket", "pyscf-sos gap"

#: The groups of each kind of file, and the version that brought each.
_PARTS = {BRACKET: {"species": 1}, GAP: {"a": 1, "b": 1}}


def save(proof: Bracket | Gap, path: str | os.PathLike[str], integrals: bool) -> None:
    kind, sides = (GAP, (proof.a, proof.b)) if isinstance(proof, Gap) else (BRACKET, (proof,))
    with writing_hdf5(path) as file:
        write_text(file, format=kind)
        for name, side in zip(_PARTS[kind], sides):
            group = file.create_group(name)
            for k, species in enumerate(side.species):
                _write_species(group.create_group(str(k)), species, integrals)
        file.attrs["version"] = max(_PARTS[kind].values())


def _write_species(group: h5py.Group, species: Bracket, integrals: bool) -> None:
    if species.certificate is not None:
        write_certificate(group.create_group("certificate"), species.certificate)
    elif species.lower != -math.inf:
        group.attrs["assumed_lower"] = float(species.lower)
    if species.witness is not None:
        write_witness(group.create_group("witness"), species.witness)
    elif species.upper != math.inf:
        group.attrs["assumed_upper"] = float(species.upper)
    if integrals and species.hamiltonian is not None:
        write_hamiltonian(group.create_group("hamiltonian"), species.hamiltonian)


def read(loader: Loader, file: h5py.File, kind: str) -> Bracket | Gap:
    loader.known_parts(file, kind, _PARTS[kind])
    sides = []
    for name in _PARTS[kind]:
        species = [_read_species(loader, group) for group in loader.numbered(file, name)]
        require(bool(species), f"/{name} is empty")
        sides.append(added(species))
    return Gap.between(*sides) if kind == GAP else sides[0]


def _read_species(loader: Loader, group: h5py.Group) -> Bracket:
    check_members(group, {"certificate", "witness", "hamiltonian"})

    def assumed(side: str, otherwise: float) -> float:
        name = f"assumed_{side}"
        return float(number(group, name, float)) if name in group.attrs else otherwise

    certificate = witness = ham = None
    if "certificate" in group:
        certificate = loader.certificate(loader.group(group, "certificate"))
    if "witness" in group:
        witness = read_witness(loader, loader.group(group, "witness"))
    check_same_states(certificate, witness)
    if "hamiltonian" in group:
        about = certificate or witness
        require(about is not None, f"{group.name} has integrals, but no proof")
        assert about is not None
        ham = loader.integrals(group, "hamiltonian", about.norb)
        check_same_system(about, ham)
    lower, upper = assumed("lower", -math.inf), assumed("upper", math.inf)
    return enclosing(certificate or lower, witness or upper, ham)
