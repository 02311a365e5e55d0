"""What ``openfermion_sos`` may use beyond the public names, the value types and the verifier.

This is no public interface: it changes together with the adapter.
"""

from pyscf_sos.files.atomic import replacing
from pyscf_sos.hamiltonian import electron_pair
from pyscf_sos.integrals.index_order import IndexOrderWarning, order_report
from pyscf_sos.pipeline.custom_algebras import solve_custom
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.relaxation.algebras import ALGEBRAS
from pyscf_sos.relaxation.blocks import Block, Constraint, ConstraintPart, named_operator
from pyscf_sos.relaxation.wick import Monomials, by_shape, products
from pyscf_sos.typing import Array
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous

__all__ = [
    "ALGEBRAS",
    "Array",
    "Block",
    "Constraint",
    "ConstraintPart",
    "IndexOrderWarning",
    "Monomials",
    "Options",
    "WarmSolver",
    "by_shape",
    "electron_pair",
    "named_operator",
    "order_report",
    "products",
    "replacing",
    "solve_custom",
    "warn_if_possibly_vacuous",
]
