"""Certified lower bounds on ground-state energies, from sums of squares and v2RDM theory.

Importing the package gives PySCF's mean-field objects the method ``SOS``.
"""

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import (
    ContradictionError,
    MemoryLimitError,
    NotDeterminedError,
    RepresentationError,
    VerificationError,
    WorkLimitError,
)
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.index_order import IndexOrderWarning
from pyscf_sos.methods.fcisolver import SOSSolver
from pyscf_sos.methods.scanning import scan
from pyscf_sos.methods.sos import SOS
from pyscf_sos.pipeline.named_algebras import solve, write_sdpa
from pyscf_sos.result import Progress, Result

__all__ = [
    "SOS",
    "Certificate",
    "ContradictionError",
    "Hamiltonian",
    "IndexOrderWarning",
    "MemoryLimitError",
    "NotDeterminedError",
    "Progress",
    "RepresentationError",
    "Result",
    "SOSSolver",
    "VerificationError",
    "WorkLimitError",
    "scan",
    "solve",
    "write_sdpa",
]
