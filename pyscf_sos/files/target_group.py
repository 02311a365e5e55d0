"""The group ``target`` of a certificate file: the irrep or root, and the inequalities."""

from __future__ import annotations

import h5py
import numpy as np

from pyscf_sos.certificate import Inequalities, Inequality, Target
from pyscf_sos.files.hdf5_input import Reader, check_members, number, require
from pyscf_sos.files.hdf5_output import write_text

_MEMBERS = {"orbsym", "orbitals", "excluded", "inequalities"}


def write_target(group: h5py.Group, target: Target, inequalities: Inequalities | None) -> None:
    group.attrs["root"] = target.root
    if target.irrep is not None:
        group.attrs["irrep"], group["orbsym"] = target.irrep, np.array(target.orbsym)
    if target.group is not None:
        write_text(group, group=target.group)
    if inequalities is None:
        return
    group["orbitals"] = inequalities.orbitals
    if inequalities.excluded is not None:
        group["excluded"] = inequalities.excluded.astype(np.int8)
    terms = group.create_group("inequalities")
    for k, term in enumerate(inequalities.terms):
        own = terms.create_group(str(k))
        own.update(groups=term.groups, polynomial=term.polynomial)
        if term.factor is not None:
            own["holes" if term.holes else "particles"] = term.factor


def read_target(reader: Reader, group: h5py.Group) -> Target:
    check_members(group, _MEMBERS)
    has_irrep = "irrep" in group.attrs or "orbsym" in group
    return Target(
        root=number(group, "root", int),
        irrep=number(group, "irrep", int) if has_irrep else None,
        orbsym=tuple(reader.array(group, "orbsym", int, 1, 2, 2).tolist()) if has_irrep else (),
        group=reader.text(group, "group") if "group" in group.attrs else None,
    )


def read_inequalities(reader: Reader, group: h5py.Group) -> Inequalities | None:
    if set(group) <= {"orbsym"}:
        return None
    return Inequalities(
        orbitals=reader.array(group, "orbitals", float, 2),
        terms=tuple(_read_term(reader, own) for own in reader.numbered(group, "inequalities")),
        excluded=reader.array(group, "excluded", int, 1) != 0 if "excluded" in group else None,
    )


def _read_term(reader: Reader, group: h5py.Group) -> Inequality:
    factors = set(group) - {"groups", "polynomial"}
    require(factors in (set(), {"holes"}, {"particles"}), f"{group.name} has unknown parts")
    return Inequality(
        groups=reader.array(group, "groups", int, 1),
        polynomial=reader.array(group, "polynomial", float, 2),
        factor=reader.array(group, min(factors), float, 2) if factors else None,
        holes="holes" in factors,
    )
