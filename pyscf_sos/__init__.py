"""Certified lower bounds on ground-state energies, from sums of squares and v2RDM theory.

Importing the package gives PySCF's mean-field objects the method ``SOS``.
"""

from pyscf_sos.certificate import Certificate
from pyscf_sos.driver import solve, write_sdpa
from pyscf_sos.errors import (
    ContradictionError,
    MemoryLimitError,
    NotDeterminedError,
    RepresentationError,
    VerificationError,
)
from pyscf_sos.fcisolver import SOSSolver
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.result import Result
from pyscf_sos.scanning import scan
from pyscf_sos.sdp.monitor import Progress
from pyscf_sos.sos import SOS

__all__ = [
    "SOS",
    "Certificate",
    "ContradictionError",
    "Hamiltonian",
    "MemoryLimitError",
    "NotDeterminedError",
    "Progress",
    "RepresentationError",
    "Result",
    "SOSSolver",
    "VerificationError",
    "scan",
    "solve",
    "write_sdpa",
]
