"""The group ``witness`` of a file: the states behind an upper bound."""

from __future__ import annotations

import h5py
import numpy as np

from pyscf_sos.files.hdf5_input import Reader, check_members, number, numbers, require
from pyscf_sos.files.hdf5_output import write_text
from pyscf_sos.files.target_group import read_target, write_target
from pyscf_sos.proofs.witness import Determinants, MatrixProduct, State, Witness
from pyscf_sos.typing import Array
from pyscf_sos.verifier.witnesses.wellformed import check_arrays

_MEMBERS = {
    "determinants": {"orbitals", "alpha", "beta", "pairs", "coefficients"},
    "matrix product": {"orbitals", "sites"},
}


def write_witness(group: h5py.Group, witness: Witness) -> None:
    write_text(group, sector=witness.sector, method=witness.method)
    group.attrs.update(norb=witness.norb, upper_bound=float(witness.upper_bound))
    if witness.nelec is not None:
        group.attrs["nelec"] = witness.nelec
    if witness.spinors:
        group.attrs["spinors"] = 1
    if witness.target is not None:
        write_target(group.create_group("target"), witness.target, None)
    if witness.signs:
        group["signs"] = np.array(witness.signs)
    states = group.create_group("states")
    for k, state in enumerate(witness.states):
        _write_state(states.create_group(str(k)), state)


def _write_state(group: h5py.Group, state: State) -> None:
    if state.orbitals is not None:
        group["orbitals"] = state.orbitals
    if isinstance(state, Determinants):
        write_text(group, layout="determinants")
        group.update(alpha=state.alpha.astype(np.int8), beta=state.beta.astype(np.int8))
        group["coefficients"] = state.coefficients
        if state.pairs is not None:
            group["pairs"] = state.pairs.astype(np.int32)
        return
    write_text(group, layout="matrix product")
    sites = group.create_group("sites")
    for k, (bond, values) in enumerate(zip(state.bonds, state.values)):
        sites.create_group(str(k)).update(bond=bond, values=values)


def read_witness(reader: Reader, group: h5py.Group) -> Witness:
    check_members(group, {"target", "signs", "states"})
    target = None
    if "target" in group:
        check_members(own := reader.group(group, "target"), {"orbsym"})
        target = read_target(reader, own)
    witness = Witness(
        sector=reader.text(group, "sector"),
        nelec=numbers(group, "nelec", int) if "nelec" in group.attrs else None,
        norb=number(group, "norb", int),
        upper_bound=number(group, "upper_bound", float),
        states=tuple(_read_state(reader, own) for own in reader.numbered(group, "states")),
        target=target,
        signs=tuple(reader.array(group, "signs", int, 1).tolist()) if "signs" in group else (),
        method=reader.text(group, "method"),
        spinors="spinors" in group.attrs,
    )
    check_arrays(witness)
    return witness


def _read_state(reader: Reader, group: h5py.Group) -> State:
    layout = reader.text(group, "layout")
    require(layout in _MEMBERS, f"{group.name} has the unknown layout {layout!r}")
    check_members(group, _MEMBERS[layout])
    orbitals = reader.array(group, "orbitals", complex, 3) if "orbitals" in group else None
    if layout == "matrix product":
        sites = list(reader.numbered(group, "sites"))
        return MatrixProduct(
            bonds=tuple(reader.array(site, "bond", int, 2) for site in sites),
            values=tuple(reader.array(site, "values", complex, 1) for site in sites),
            orbitals=orbitals,
        )
    return Determinants(
        alpha=_strings(reader, group, "alpha"),
        beta=_strings(reader, group, "beta"),
        coefficients=reader.array(group, "coefficients", complex, 2),
        pairs=reader.array(group, "pairs", int, 2, copies=3) if "pairs" in group else None,
        orbitals=orbitals,
    )


def _strings(reader: Reader, group: h5py.Group, name: str) -> Array:
    strings = reader.array(group, name, int, 2, copies=2)
    binary = 0 <= strings.min(initial=0) <= strings.max(initial=0) <= 1
    require(binary, f"{group.name}/{name} has other numbers than 0 and 1")
    return strings.astype(bool)
