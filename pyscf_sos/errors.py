"""The errors that callers may want to tell apart."""


class VerificationError(ValueError):
    """A certificate does not prove what it claims for the given Hamiltonian."""


class RepresentationError(ValueError):
    """The algebra has no sum-of-squares certificate for this Hamiltonian."""


class MemoryLimitError(MemoryError, ValueError):
    """The estimated memory of a job exceeds ``max_memory``."""


class NotDeterminedError(NotImplementedError, ValueError):
    """The algebra does not determine the requested density matrix."""


class ContradictionError(ValueError):
    """A supposed upper bound lies below the certified lower bound."""
