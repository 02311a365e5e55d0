"""Proves bounds from certificates. It shares no code with the solvers or the program builder."""

from pyscf_sos.verifier.proof import certify, constraint_operator, verify

__all__ = ["certify", "constraint_operator", "verify"]
