"""Proves bounds from certificates. It shares no code with the solvers or the program builder."""

from pyscf_sos.verifier.density import subtract_density
from pyscf_sos.verifier.ends import certify_end
from pyscf_sos.verifier.entry import verify, verify_interval
from pyscf_sos.verifier.proof import certify, constraint_operator
from pyscf_sos.verifier.rounding import EPSILON

__all__ = [
    "EPSILON",
    "certify",
    "certify_end",
    "constraint_operator",
    "subtract_density",
    "verify",
    "verify_interval",
]
