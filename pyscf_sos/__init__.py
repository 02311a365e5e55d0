"""Certified lower bounds on ground-state energies, from sums of squares and v2RDM theory.

Importing the package gives PySCF's mean-field, CASCI and CASSCF objects the method ``SOS``.
All else, and PySCF itself, is loaded on first use, so that the command line can answer at once.
"""

from __future__ import annotations

from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from wrapt import register_post_import_hook

if TYPE_CHECKING:
    from pyscf_sos.certificate import Certificate as Certificate
    from pyscf_sos.errors import ContradictionError as ContradictionError
    from pyscf_sos.errors import MemoryLimitError as MemoryLimitError
    from pyscf_sos.errors import NotDeterminedError as NotDeterminedError
    from pyscf_sos.errors import RepresentationError as RepresentationError
    from pyscf_sos.errors import VerificationError as VerificationError
    from pyscf_sos.errors import WorkLimitError as WorkLimitError
    from pyscf_sos.files.loading import load as load
    from pyscf_sos.hamiltonian import Hamiltonian as Hamiltonian
    from pyscf_sos.integrals.index_order import IndexOrderWarning as IndexOrderWarning
    from pyscf_sos.interval import Interval as Interval
    from pyscf_sos.methods.fcisolver import SOSSolver as SOSSolver
    from pyscf_sos.methods.gap import bound_gap as bound_gap
    from pyscf_sos.methods.overlap import bound_overlap as bound_overlap
    from pyscf_sos.methods.scanning import scan as scan
    from pyscf_sos.methods.sos import SOS as SOS
    from pyscf_sos.pipeline.named_algebras import solve as solve
    from pyscf_sos.pipeline.named_algebras import write_sdpa as write_sdpa
    from pyscf_sos.proofs.bracket import Bracket as Bracket
    from pyscf_sos.proofs.gap import Gap as Gap
    from pyscf_sos.properties.expectation import bound_expectation as bound_expectation
    from pyscf_sos.properties.operators import occupation as occupation
    from pyscf_sos.properties.operators import spin_correlation as spin_correlation
    from pyscf_sos.result import Progress as Progress
    from pyscf_sos.result import Result as Result
    from pyscf_sos.variational.bracket import bracket as bracket
    from pyscf_sos.variational.own_states import TrialState as TrialState

#: The module of each public name. Type checkers cannot read this, hence the imports above.
_MODULES = {
    "Certificate": "certificate",
    "ContradictionError": "errors",
    "MemoryLimitError": "errors",
    "NotDeterminedError": "errors",
    "RepresentationError": "errors",
    "VerificationError": "errors",
    "WorkLimitError": "errors",
    "Hamiltonian": "hamiltonian",
    "IndexOrderWarning": "integrals.index_order",
    "load": "files.loading",
    "Interval": "interval",
    "SOSSolver": "methods.fcisolver",
    "bound_gap": "methods.gap",
    "bound_overlap": "methods.overlap",
    "scan": "methods.scanning",
    "SOS": "methods.sos",
    "solve": "pipeline.named_algebras",
    "write_sdpa": "pipeline.named_algebras",
    "bound_expectation": "properties.expectation",
    "Bracket": "proofs.bracket",
    "Gap": "proofs.gap",
    "occupation": "properties.operators",
    "spin_correlation": "properties.operators",
    "Progress": "result",
    "Result": "result",
    "bracket": "variational.bracket",
    "TrialState": "variational.own_states",
}
if not TYPE_CHECKING:  # mypy would take a computed list for an empty one
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})


class _MethodOnFirstUse:
    """Stands for the method ``SOS`` until the module that defines it puts that in its place."""

    def __get__(self, instance: Any, owner: Any) -> Any:
        import_module(f"{__name__}.methods.sos")
        return (owner if instance is None else instance).SOS


def _add_method(name: str, module: Any) -> None:
    if "SOS" not in vars(owner := getattr(module, name)):
        owner.SOS = _MethodOnFirstUse()


register_post_import_hook(partial(_add_method, "SCF"), "pyscf.scf.hf")
register_post_import_hook(partial(_add_method, "CASBase"), "pyscf.mcscf.casci")
