"""What ``wfnsym`` and ``root`` need of an operator."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_sos import Hamiltonian
from pyscf_sos.backend import Options, irrep_ids


def refuse_named_state(options: Options, needs: str) -> None:
    """For a way of solving that would bound the lowest state, whichever was asked for."""
    if options.names_a_state:
        asked = "root=1" if options.wfnsym is None else f"wfnsym={options.wfnsym!r}"
        raise ValueError(f"{asked} needs {needs}")


def set_irreps(ham: Hamiltonian, orbsym: Any, options: Options) -> None:
    """Label the adapter's own copy of the integrals."""
    if orbsym is not None:
        ids = irrep_ids(orbsym, ham.norb)
        if ham.orbsym is None or not np.array_equal(ids, np.asarray(ham.orbsym) % 10):
            # The group's names belong to the labels that these replace.
            ham.orbsym, ham._point_group = ids, None
    if options.wfnsym is not None and ham.orbsym is None:
        raise ValueError(
            f"wfnsym={options.wfnsym!r} needs orbsym: PySCF's irrep id for each of the "
            f"{ham.norb} spatial orbitals"
        )


def copy_irreps(source: Hamiltonian, destination: Hamiltonian) -> None:
    destination.orbsym, destination._point_group = source.orbsym, source._point_group
