"""An energy difference, enclosed by the brackets of both energies."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.proofs.bracket import Bracket, added, subtracted
from pyscf_sos.proofs.wording import energy_range, species_name


@dataclass(frozen=True, kw_only=True)
class Gap:
    """``lower ≤ E(b) − E(a) ≤ upper``, with the brackets of both sides."""

    lower: float
    upper: float
    a: Bracket
    b: Bracket

    @classmethod
    def between(cls, a: Bracket, b: Bracket) -> Gap:
        lower, upper = subtracted(b, a)
        return cls(lower=lower, upper=upper, a=a, b=b)

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def sign(self) -> int | None:
        """1 if ``a`` is proven to be lower, −1 if ``b`` is, and ``None`` if that is open."""
        return 1 if self.lower > 0 else -1 if self.upper < 0 else None

    @property
    def proven(self) -> bool:
        """Whether the sign follows from the brackets, and so from whatever is ``assumed``."""
        return self.sign is not None

    @property
    def assumed(self) -> tuple[str, ...]:
        """The ends, ``"lower"`` or ``"upper"``, that rest on a number without a proof."""
        return subtracted(self.b, self.a).assumed

    def verify(
        self,
        hamiltonians: Sequence[Hamiltonian] | None = None,
        *,
        rebuild: bool = False,
        max_work: float | None = None,
        max_memory: float | None = None,
    ) -> Bracket:
        """Return the ends that the proofs give, like :meth:`Bracket.verify`.

        Args:
            hamiltonians: those of the species of ``a`` and then of ``b``, for the stored ones.
        """
        from pyscf_sos.checking import verified_species  # which imports this module

        species, split = (*self.a.species, *self.b.species), len(self.a.species)
        proven = verified_species(species, hamiltonians, rebuild, max_work, max_memory)
        return subtracted(added(proven[split:]), added(proven[:split]))

    def save(self, path: str | os.PathLike[str], *, integrals: bool = True) -> None:
        """Write an HDF5 file with all the proofs, which :func:`pyscf_sos.load` reads."""
        from pyscf_sos.files.bracket_file import save

        save(self, path, integrals)

    def verdict(self) -> str:
        """What is known of the sign, in words."""
        if self.sign is None:
            return (
                "the sign is not proven, since the interval holds zero (the brackets of a and b "
                f"are {self.a.width:.2g} and {self.b.width:.2g} wide)"
            )
        rests = ("lower" if self.sign > 0 else "upper") in self.assumed
        order = "a lies below b" if self.sign > 0 else "b lies below a"
        return f"{'given what is assumed, ' * rests}proven: {order}"

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))

    def __str__(self) -> str:
        lines = [energy_range(self.lower, self.upper, "E(b) - E(a)"), self.verdict()]
        for label, side in (("a", self.a), ("b", self.b)):
            assumed = " and ".join(side.assumed)
            note = f" (its {assumed} bound is assumed, not proven)" if assumed else ""
            lines.append(f"{label}: {' + '.join(map(species_name, side.species))}{note}")
        return "\n".join(lines)
