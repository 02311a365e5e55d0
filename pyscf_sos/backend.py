"""What ``openfermion_sos`` may use beyond the public names, the value types and the verifier.

This is no public interface: it changes together with the adapter.
"""

# Every import here is an export.
# ruff: noqa: F401

from pyscf_sos.control.budget import Budget, Step
from pyscf_sos.control.display import showing_progress
from pyscf_sos.control.driver import Driver, Method
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.files.atomic import replacing
from pyscf_sos.files.checkpoint import Checkpoint, signature
from pyscf_sos.hamiltonian import (
    as_spinors,
    assembled,
    electron_pair,
    electrons_for,
    eris_as_stored,
    from_sparse,
    is_sparse,
    refuse_unless_plain,
    spatial_count,
)
from pyscf_sos.integrals.arrays import narrowed
from pyscf_sos.integrals.fourier import SiteWords
from pyscf_sos.integrals.index_order import IndexOrderWarning, order_report
from pyscf_sos.integrals.irreps import irrep_ids
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.integrals.packing import pair
from pyscf_sos.integrals.rounding import largest
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.methods.sos import lowest_state_hamiltonian
from pyscf_sos.pipeline.custom_algebras import solve_custom
from pyscf_sos.pipeline.memory import physical_megabytes
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.properties.expectation import bound_by_average
from pyscf_sos.relaxation.algebras import ALGEBRAS
from pyscf_sos.relaxation.blocks import Block, Constraint, ConstraintPart, named_operator
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.problem import Problem, general_moments
from pyscf_sos.relaxation.wick import Monomials, by_shape, products
from pyscf_sos.sdp.workers import Workers, blas_threads
from pyscf_sos.solvers.hartree.problem import orbital_squares
from pyscf_sos.solvers.lbfgs import QuasiNewton
from pyscf_sos.typing import Array
from pyscf_sos.variational.hartree_fock import Determinant, MeanField, fileless, hartree_fock
from pyscf_sos.variational.upper import upper_bound
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous
