"""Errors and warnings for the requests that need a wave function."""

from __future__ import annotations

import warnings
from typing import Any


class Unsupported(NotImplementedError):
    """PySCF asked an RDM solver for something that needs a wave function."""


def refuse(reason: str) -> Any:
    """A method that raises :class:`Unsupported`."""

    def refusal(*args: Any, **kwargs: Any) -> None:
        raise Unsupported(reason)

    return refusal


def lacks(what: str, users: str) -> str:
    return f"SOS and SOSSolver have no wave function, so no {what}: {users} cannot use them"


def check_one_root(nroots: Any) -> None:
    if nroots != 1:
        raise Unsupported(
            f"SOS and SOSSolver find only the lowest state of a spin, not nroots={nroots}: "
            "excited states and state_average_ are unsupported. state_average_mix over "
            "SOSSolvers of different spin works"
        )


def warn_of_wfnsym(wfnsym: Any) -> None:
    """RDMs do not determine a state's irrep, so no ``wfnsym`` can be enforced or checked."""
    if wfnsym is not None:
        warnings.warn(
            f"wfnsym={wfnsym} is not enforced: the energy and the density matrices are those of "
            "the lowest state over all irreps, which may be another one. e_sos bounds every irrep",
            RuntimeWarning,
            stacklevel=4,
        )
