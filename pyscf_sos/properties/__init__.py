"""Certified answers beyond a total energy: expectation values, and gaps."""
