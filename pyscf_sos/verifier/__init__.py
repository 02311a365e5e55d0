"""Proves bounds from certificates. It shares no code with the solvers or the program builder."""

from pyscf_sos.verifier.density import subtract_density
from pyscf_sos.verifier.ends import certify_end
from pyscf_sos.verifier.proof import certify, constraint_operator
from pyscf_sos.verifier.rounding import EPSILON
from pyscf_sos.verifier.witnesses.bound import certify_witness

__all__ = [
    "EPSILON",
    "certify",
    "certify_end",
    "certify_witness",
    "constraint_operator",
    "subtract_density",
]
