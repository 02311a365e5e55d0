"""Parses the top of MRCC's ``fort.55``: two counts, the irreps, and an end mark."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pyscf_sos.fcidump.source import fault

_WHOLE = re.compile(r"(?:(\d{1,9})\*)?([-+]?\d{1,30})")
#: The usual end mark is 150000, far above any irrep.
_LEAST_MARK = 1000
FORM = "the numbers of orbitals and electrons, an irrep for each orbital, and the line 150000"


@dataclass
class Preamble:
    """The lines of whole numbers so far. ``line`` is that of the counts, and ``seen`` of irreps."""

    line: int
    norb: str
    nelec: str
    irreps: list[str] = field(default_factory=list)
    seen: int = 0

    def take(self, values: list[str], line: int) -> bool:
        """Add a line of whole numbers. Returns whether it ends the preamble."""
        norb, last = int(self.norb), int(values[-1].rpartition("*")[2])
        is_marked = last >= _LEAST_MARK
        irreps = values[:-1] if is_marked else values
        if not is_marked and len(values) == 1 and self.seen == norb:
            if last < 0:
                raise fault(line, f"{last} marks a fort.55 of spinors; that is not supported")
            return True
        self.irreps += irreps
        self.seen += sum(int(value.rpartition("*")[0] or 1) for value in irreps)
        if is_marked and self.seen not in (0, norb, 2 * norb):
            raise fault(line, f"this fort.55 has {self.seen} irreps for {norb} orbitals")
        return is_marked


def are_whole(values: list[str]) -> bool:
    return all(map(_WHOLE.fullmatch, values))


def start(values: list[str], line: int) -> Preamble | None:
    """The preamble that this line would open."""
    if len(values) == 2 and all(re.fullmatch(r"\+?\d{1,30}", value) for value in values):
        return Preamble(line, values[0], values[1])
    return None
