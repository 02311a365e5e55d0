"""Relates the irrep of a bound to the labels of an FCIDUMP file, which has its own numbering."""

from __future__ import annotations

import copy

from pyscf_sos.certificate import Target
from pyscf_sos.cli.report import Report, Statement
from pyscf_sos.hamiltonian import Hamiltonian, labelled
from pyscf_sos.integrals.irreps import IRREP_NAMES, SUBGROUPS, Irreps, irrep_ids
from pyscf_sos.polynomials import Polynomials


def irrep_statement(target: Target | None, ham: Hamiltonian) -> Statement:
    """For a target that was made from the labels of ``ham``."""
    if target is None or target.irrep is None:
        return {"isym": None}, {}
    label = ham._file_labels[target.irrep]
    return {"isym": label}, {"irrep": f"id {target.irrep}, which the file's ORBSYM numbers {label}"}


def compared_irreps(
    target: Target | None, file: Hamiltonian | Polynomials | None, report: Report, rebuilt: bool
) -> Statement:
    """A proof takes the orbitals' irreps as given, so say whether the ``file`` confirms them."""
    if target is None or target.irrep is None:
        return {"isym": None}, {}
    line, label = f"id {target.irrep}, for orbitals with the ids {list(target.orbsym)}", None
    if rebuilt and _name(target.irrep, target.group):
        line += ". The molecule's orbitals have those"
    elif not isinstance(file, Hamiltonian) or file.orbsym is None:
        line += ". These and any name are the certificate's own, as its author stored them"
    elif (own := _translated(target, file.orbsym.tolist())) is None:
        line += ". These are the certificate's own, and differ from the file's"
        report.warn(
            "the file's ORBSYM gives the orbitals other irreps than the certificate does; "
            "the claim is about the certificate's"
        )
    else:
        label = file._file_labels[own]
        line += f". The file's ORBSYM agrees, and numbers it {label}"
        claimed, stated = _name(target.irrep, target.group), _name(own, file._point_group)
        if claimed and not stated:
            line += ". Its name is the certificate's own"
        elif claimed and claimed != stated:
            line += f", but names it {stated}"
            report.warn(f"the irrep that the certificate calls {claimed} is {stated} in the file")
    return {"isym": label}, {"irrep": line}


def _translated(target: Target, ids: list[int]) -> int | None:
    """The target's irrep in another numbering, if that has the same products."""
    image = {0: 0}
    for old, new in zip(target.orbsym, ids):
        if old not in image:
            image |= {key ^ old: value ^ new for key, value in image.items()}
        if image[old] != new:
            return None
    return image.get(target.irrep or 0) if len(set(image.values())) == len(image) else None


def _name(irrep: int, point_group: str | None) -> str | None:
    group = _subgroup(point_group)
    names = IRREP_NAMES.get(group or "", ())
    return f"{names[irrep]} of {group}" if irrep < len(names) else None


def _subgroup(point_group: str | None) -> str | None:
    group = SUBGROUPS.get(point_group or "", point_group)
    return group if group in IRREP_NAMES else None


def with_irreps_of(target: Target | None, ham: Hamiltonian) -> Hamiltonian:
    """For a file in which ``ORBSYM`` and ``ISYM`` are those of the target."""
    if target is None or target.irrep is None:
        return ham
    group, ids = _subgroup(target.group), irrep_ids(target.orbsym, ham.norb)
    irreps = Irreps(ids=ids, group=group, point_group=group, target=target.irrep)
    return labelled(copy.copy(ham), irreps)
