"""What ``openfermion_sos`` may use beyond the public names, the value types and the verifier.

This is no public interface: it changes together with the adapter.
"""

from pyscf_sos.files.atomic import replacing
from pyscf_sos.hamiltonian import electron_pair
from pyscf_sos.pipeline.custom_algebras import solve_custom
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.blocks import Block, Constraint, ConstraintPart, named_operator
from pyscf_sos.typing import Array

__all__ = [
    "Array",
    "Block",
    "Constraint",
    "ConstraintPart",
    "Options",
    "WarmSolver",
    "electron_pair",
    "named_operator",
    "replacing",
    "solve_custom",
]
