"""Certified lower bounds on ground-state energies, from sums of squares and v2RDM theory.

Importing the package gives PySCF's mean-field objects the method ``SOS``. All else, and PySCF
itself, is loaded on first use, so that the command line can answer at once.
"""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

from pyscf_sos.errors import (
    ContradictionError,
    MemoryLimitError,
    NotDeterminedError,
    RepresentationError,
    VerificationError,
    WorkLimitError,
)

if TYPE_CHECKING:
    from pyscf_sos.certificate import Certificate
    from pyscf_sos.hamiltonian import Hamiltonian
    from pyscf_sos.integrals.index_order import IndexOrderWarning
    from pyscf_sos.interval import Bracket, Interval
    from pyscf_sos.methods.fcisolver import SOSSolver
    from pyscf_sos.methods.gap import Gap, bound_gap
    from pyscf_sos.methods.scanning import scan
    from pyscf_sos.methods.sos import SOS
    from pyscf_sos.pipeline.named_algebras import solve, write_sdpa
    from pyscf_sos.properties.expectation import bound_expectation
    from pyscf_sos.properties.operators import occupation, spin_correlation
    from pyscf_sos.result import Progress, Result
    from pyscf_sos.variational.bracket import bracket

__all__ = [
    "SOS",
    "Bracket",
    "Certificate",
    "ContradictionError",
    "Gap",
    "Hamiltonian",
    "IndexOrderWarning",
    "Interval",
    "MemoryLimitError",
    "NotDeterminedError",
    "Progress",
    "RepresentationError",
    "Result",
    "SOSSolver",
    "VerificationError",
    "WorkLimitError",
    "bound_expectation",
    "bound_gap",
    "bracket",
    "occupation",
    "scan",
    "solve",
    "spin_correlation",
    "write_sdpa",
]

_HOMES = {
    "Bracket": "interval",
    "Certificate": "certificate",
    "Gap": "methods.gap",
    "Hamiltonian": "hamiltonian",
    "IndexOrderWarning": "integrals.index_order",
    "Interval": "interval",
    "Progress": "result",
    "Result": "result",
    "SOS": "methods.sos",
    "SOSSolver": "methods.fcisolver",
    "bound_expectation": "properties.expectation",
    "bound_gap": "methods.gap",
    "bracket": "variational.bracket",
    "occupation": "properties.operators",
    "scan": "methods.scanning",
    "solve": "pipeline.named_algebras",
    "spin_correlation": "properties.operators",
    "write_sdpa": "pipeline.named_algebras",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _MethodOnFirstUse:
    """Stands for ``SCF.SOS`` until the module that defines it puts the method in its place."""

    def __get__(self, instance: Any, owner: Any) -> Any:
        import_module(f"{__name__}.methods.sos")
        return (owner if instance is None else instance).SOS


def _announce_method(hartree_fock: Any) -> None:
    if "SOS" not in vars(hartree_fock.SCF):
        hartree_fock.SCF.SOS = _MethodOnFirstUse()


register_post_import_hook(_announce_method, "pyscf.scf.hf")
