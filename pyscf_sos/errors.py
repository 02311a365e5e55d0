"""The errors that callers may want to tell apart."""


class VerificationError(ValueError):
    """A certificate does not prove what it claims for the given Hamiltonian.

    Attributes:
        proven: the weaker lower bound that it does prove, or ``None`` if it proves none.
        cause: what a weaker bound is put down to. The integrals are ``"rounded"``, or ``"other"``
            ones; they are the same, so the certificate was ``"altered"``; or it is ``"unknown"``.
            With no bound the certificate is ``"invalid"``, or is for other ``"orbitals"`` or
            ``"electrons"``. A ``"witness"`` may miss its upper bound, and the integrals may be
            ``"unrebuildable"``.
    """

    def __init__(self, *args: object, proven: float | None = None, cause: str = "invalid") -> None:
        super().__init__(*args)
        self.proven, self.cause = proven, cause


class RepresentationError(ValueError):
    """The algebra has no sum-of-squares certificate for this Hamiltonian."""


class MemoryLimitError(MemoryError, ValueError):
    """The estimated memory of a job exceeds ``max_memory``."""


class WorkLimitError(ValueError):
    """The estimated work of checking or pricing a certificate exceeds ``max_work``."""


class NotDeterminedError(NotImplementedError, ValueError):
    """The algebra does not determine the requested density matrix."""


class ContradictionError(ValueError):
    """A supposed upper bound lies below the certified one, or the ends of an interval cross."""
