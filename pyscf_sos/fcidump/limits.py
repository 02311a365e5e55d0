"""Keeps the memory and the time of reading within what the header justifies."""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.fcidump.source import fault

#: The peak for each line that is kept, while lines are sorted and their copies compared.
_BYTES_PER_ENTRY = 200
#: The peak for each character of the piece that is being parsed.
_BYTES_PER_CHARACTER = 40
#: Allowances for repeated integrals, and for comments and blank space.
_SPARE_LINES, _SPARE_CHARACTERS = 200_000, 1 << 24


@dataclass(frozen=True, kw_only=True)
class Limits:
    """``norb`` is the header's, and ``megabytes`` is ``max_memory``."""

    norb: int
    megabytes: float

    @property
    def chunk(self) -> int:
        """The number of characters to parse at a time."""
        return int(min(1 << 20, max(1 << 12, 0.25e6 * self.megabytes / _BYTES_PER_CHARACTER)))

    def check_arrays(self, norb: int, blocks: int, unpacked: bool, entries: int = 0) -> None:
        """The Hamiltonian copies and symmetrises what it is given, hence the factors."""
        pairs = norb * (norb + 1) // 2
        doubles = (2 * blocks + 2) * norb**4 if unpacked else (2 * blocks + 0.5) * pairs**2
        # The parsed lines are freed before those copies, so they coexist only with the first.
        needed = 1e-6 * max(8 * doubles, 2 * doubles + _BYTES_PER_ENTRY * entries)
        if needed > self.megabytes:
            raise MemoryLimitError(
                f"NORB is too large: the integrals of {norb} orbitals need about "
                f"{needed:.3g} MB of memory, but max_memory is {self.megabytes:g} MB"
            )

    def check_body(self, *, entries: int, line: int, characters: int) -> None:
        """A small compressed file can unpack to any length."""
        if 1e-6 * _BYTES_PER_ENTRY * entries > self.megabytes:
            raise MemoryLimitError(
                f"line {line}: the {entries} integrals so far need more memory than max_memory, "
                f"which is {self.megabytes:g} MB"
            )
        if entries > (2 * self.norb) ** 4 + _SPARE_LINES:
            raise fault(line, f"there are far more integrals than NORB={self.norb} allows")
        if line > 4 * entries + _SPARE_LINES or characters > 400 * entries + _SPARE_CHARACTERS:
            raise fault(line, "the file is almost all blank space or comments")
