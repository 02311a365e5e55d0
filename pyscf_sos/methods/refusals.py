"""Errors for the requests that need a wave function, or a point group."""

from __future__ import annotations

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
            f"SOS and SOSSolver find one state at a time, not nroots={nroots}, so state_average_ "
            "is unsupported. wfnsym and root=1 select excited states, and state_average_mix "
            "averages over SOSSolvers"
        )


def irrep_to_select(wfnsym: Any, mol: Any) -> Any:
    """``wfnsym``, or ``None`` for the one irrep of C1."""
    if wfnsym is None or mol is None or (mol.symmetry and mol.groupname != "C1"):
        return wfnsym
    if str(wfnsym).upper() in ("0", "A"):
        return None
    advice = "it has no other than A" if mol.symmetry else "build it with symmetry=True"
    raise ValueError(f"wfnsym={wfnsym!r} is no irrep of a molecule without symmetry: {advice}")
