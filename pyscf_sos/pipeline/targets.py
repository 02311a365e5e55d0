"""Turns ``wfnsym`` and ``root`` into a ``Target``, and refuses a state that does not exist."""

from __future__ import annotations

import numbers
from dataclasses import replace

import numpy as np
from pyscf import symm

from pyscf_sos.certificate import Target
from pyscf_sos.hamiltonian import Hamiltonian, distinct_eris, refuse_unless_plain, with_integrals
from pyscf_sos.integrals.irreps import IRREP_NAMES, SUBGROUPS, irrep_ids
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.algebras import spin_symmetry
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.states.selection import States
from pyscf_sos.verifier.dimension import state_count

#: Relative to the largest integral. A larger one that ``orbsym`` forbids shows wrong labels.
_MOST_BREAKING = 1e-4


def target_for(ham: Hamiltonian, options: Options) -> Target | None:
    """``None`` stands for the lowest state over all irreps."""
    if options.wfnsym is None and not options.root:
        return None
    refuse_unless_plain(ham, "selecting a state by wfnsym or root")
    target = Target(root=int(options.root))
    if options.wfnsym is not None:
        if ham.orbsym is None:
            raise ValueError(
                f"wfnsym={options.wfnsym!r} needs the irreps of the orbitals, and they have none: "
                "build the molecule with symmetry=True and keep its orbitals adapted, give an "
                "FCIDUMP file a true ORBSYM, or set ham.orbsym"
            )
        orbsym = tuple(irrep_ids(ham.orbsym, ham.norb).tolist())
        irrep = irrep_id(options.wfnsym, ham._point_group)
        target = replace(target, irrep=irrep, orbsym=orbsym, group=ham._point_group)
        _check_labels(ham, target)
    if (count := state_count(ham.norb, options.sector, ham.nelec, target)) <= target.root:
        where = "" if target.irrep is None else f" of {target.describe_irrep()}"
        raise ValueError(
            f"sector {options.sector!r} with nelec={ham.nelec} in these {ham.norb} orbitals has "
            f"{'only one' if count else 'no'} state{where}"
            + (", so root=1 does not exist" if count else "")
        )
    return target


def states_for(ham: Hamiltonian, target: Target, options: Options) -> States:
    sector, nelec = options.sector, None if options.sector == "fock" else ham.nelec
    spin = spin_symmetry("dqg", sector, nelec, ham.spin_dependent)
    return States(
        target=target, sector=sector, nelec=nelec, spin_free=spin is not SpinSymmetry.NONE
    )


def irrep_id(wfnsym: int | str, group: str | None) -> int:
    """PySCF's id in D2h or a subgroup, for its name or id there or in the whole ``group``."""
    names = IRREP_NAMES.get(SUBGROUPS.get(group or "", group or ""), ())
    if isinstance(wfnsym, numbers.Integral):
        own = int(wfnsym) % 10 if group is None or group in SUBGROUPS else int(wfnsym)
        if wfnsym >= 0 and own < (len(names) or 8):
            return own
    elif not names:
        raise ValueError(
            f"wfnsym={wfnsym!r} is a name, but the point group of the orbitals is not known; "
            "give the irrep's id, in the numbering of ham.orbsym"
        )
    elif (spelled := str(wfnsym).replace("''", '"').lower()) in map(str.lower, names):
        return [name.lower() for name in names].index(spelled)
    elif group in SUBGROUPS:
        try:
            return int(symm.irrep_name2id(group, wfnsym)) % 10
        except (KeyError, ValueError, IndexError, RuntimeError):
            pass
    choices = ", ".join(f"{name} ({k})" for k, name in enumerate(names)) or "0 to 7"
    raise ValueError(
        f"wfnsym={wfnsym!r} is no irrep of {group or 'D2h'}; the choices are {choices}"
    )


def symmetric_part(ham: Hamiltonian, target: Target | None) -> tuple[Hamiltonian, float]:
    """``ham`` without the terms that change the irrep, and a bound on the norm of those."""
    if target is None or target.irrep is None:
        return ham, 0.0
    pairs = np.bitwise_xor.outer(*[np.array(target.orbsym, dtype=np.int8)] * 2)
    kept, eris = np.equal.outer(pairs, pairs), distinct_eris(ham)
    broken = [float(np.abs(eri).sum(where=~kept)) for eri in eris * (3 // len(eris))]
    norm = float(np.abs(ham.h1s[:, pairs != 0]).sum() + np.dot([0.5, 1, 0.5], broken))
    h1, eris = ham.h1 * (pairs == 0), [eri * kept for eri in eris]
    return with_integrals(ham, h1, eris, ham.ecore), norm


def _check_labels(ham: Hamiltonian, target: Target) -> None:
    """Wrong labels show in the one-body terms. The verifier charges whatever breaks them."""
    pairs = np.bitwise_xor.outer(target.orbsym, target.orbsym)
    worst = float(np.abs(ham.h1s[:, pairs != 0]).max(initial=0.0))
    if worst > _MOST_BREAKING * np.abs(ham.h1s).max():
        raise ValueError(
            f"the integrals do not have the symmetry of orbsym={list(target.orbsym)}: "
            f"one that it forbids is {worst:.2g}"
        )
