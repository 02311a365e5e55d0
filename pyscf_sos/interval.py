"""Intervals that hold an exact value, and the data that proves one for an expectation value."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.hamiltonian import Hamiltonian, operator_beside
from pyscf_sos.integrals.molecule import Molecule
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class End:
    """A certificate for ``±A + multiplier (H − ceiling) + [H, K]``, with ``+`` at the lower end.

    Attributes:
        rotation: the anti-Hermitian matrix of the one-body operator ``K``. It is ``(1, n, n)``, or
            ``(2, n, n)`` for α and β.
    """

    multiplier: float
    rotation: Array
    certificate: Certificate


@dataclass(frozen=True, eq=False, kw_only=True)
class Interval:
    """``lower ≤ <A> ≤ upper`` in every eigenstate of the sector with an energy up to ``ceiling``.

    Attributes:
        ends: the proofs of ``lower`` and of ``upper``.
        operator: ``A``, in the form of a ``Hamiltonian``.
        hamiltonian: ``H``, or ``None`` if the interval is from a file that does not store it.
        status: as for a :class:`Result`, or ``"loaded"``.
        witness: proves that the lowest state is among those. Without one, that is assumed.
        molecule: as for a :class:`Certificate`.
    """

    ends: tuple[End, End]
    ceiling: float
    operator: Hamiltonian
    hamiltonian: Hamiltonian | None = None
    status: str = "loaded"
    iterations: int = 0
    seconds: float = 0.0
    witness: Witness | None = None
    molecule: Molecule | None = None

    @property
    def lower(self) -> float:
        return self.ends[0].certificate.lower_bound

    @property
    def upper(self) -> float:
        return -self.ends[1].certificate.lower_bound

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def verify(
        self,
        hamiltonian: Any = None,
        operator: Any = None,
        *,
        rebuild: bool = False,
        max_work: float | None = None,
        max_memory: float | None = None,
    ) -> Bracket:
        """Return the interval that the two certificates prove, by default for the stored operators.

        The keywords are those of :meth:`Certificate.verify`. The limits hold for both ends and the
        witness together.

        Raises:
            ContradictionError: if the proven ends cross, which proves that no eigenstate of the
                sector has an energy up to ``ceiling``.
            VerificationError, WorkLimitError, MemoryLimitError: as for a certificate.
        """
        from pyscf_sos.checking import Source  # these import this module
        from pyscf_sos.verifier.entry import verify_interval

        source = Source(rebuild=rebuild, max_work=max_work, max_memory=max_memory)
        ham = source.integrals(self, hamiltonian)
        operator = operator_beside(self.operator, self.operator if operator is None else operator)
        return verify_interval(self, ham, operator, source.check())

    def save(self, path: str | os.PathLike[str], *, integrals: bool = True) -> None:
        """Write an HDF5 file with the operator, and with the Hamiltonian's ``integrals``."""
        from pyscf_sos.files.interval_file import save

        save(self, path, integrals)

    @staticmethod
    def load(path: str | os.PathLike[str], *, max_memory: float | None = None) -> Interval:
        """Read a file that :meth:`save` wrote. Its ends are only claims until :meth:`verify`."""
        from pyscf_sos.files.interval_file import load

        return load(path, max_memory)

    def describe_states(self) -> str:
        """The states for which the interval holds, in words."""
        states = self.ends[0].certificate.describe_states()
        return f"of {states}, the eigenstates with an energy of at most {self.ceiling!r}"

    def __repr__(self) -> str:
        if self.lower > self.upper:
            claim = f"no eigenstate up to ceiling={self.ceiling!r}"
            return f"Interval(crossed ends, which claim {claim}, status={self.status!r})"
        ends = f"lower={self.lower!r}, upper={self.upper!r}"
        note = "" if self.witness else f", for the assumed ceiling={self.ceiling!r}"
        return f"Interval({ends}, status={self.status!r}{note})"
