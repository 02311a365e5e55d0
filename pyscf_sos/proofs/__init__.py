"""The value types of two-sided proofs: witnesses, brackets and gaps."""
