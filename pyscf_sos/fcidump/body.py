"""Parses the lines ``value i j k l``."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from pyscf_sos.fcidump.source import LONGEST_LINE, fault
from pyscf_sos.typing import Array

_CHUNK = 1 << 20
_ROW = np.dtype([("value", float), ("indices", np.int32, (4,))])
_SPELLINGS = (("D", "E"), ("d", "e"), (",", " "), ("#", "!"), ("−", "-"), ("\x1a", " "))
# Fortran drops the E from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeQq]([-+]?\d+)|([-+]\d{3}))?")
_INDEX = re.compile(r"[-+]?\d{1,9}")


@dataclass(frozen=True)
class Entries:
    """Lines of the file: their values, their indices as four rows, and their line numbers."""

    values: Array
    indices: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.values)

    def where(self, chosen: Array) -> Entries:
        indices = self.indices.compress(chosen, axis=1)
        return Entries(self.values[chosen], indices, self.lines[chosen])

    def reindexed(self, indices: Array) -> Entries:
        return Entries(self.values, indices, self.lines)

    @property
    def rank(self) -> Array:
        """4 for a two-body integral, 2 for one-body, 1 for an orbital energy, 0 for a constant."""
        return (self.indices > 0).sum(axis=0, dtype=np.int8)

    def refuse(self, faulty: Array | np.bool_, complaint: str) -> None:
        """Raise for the first faulty entry, if there is one."""
        if faulty.any():
            at = int(faulty.argmax())
            shown = " ".join(map(str, [self.values[at], *self.indices[:, at]]))
            raise fault(self.lines[at], f"'{shown}' {complaint}")


def read_body(text: TextIO, lines_before: int) -> Entries:
    tables, numbers = [np.empty(0, _ROW)], [np.empty(0, int)]
    while chunk := text.read(_CHUNK):
        rest = text.readline(LONGEST_LINE)
        if len(rest) == LONGEST_LINE:
            raise fault(lines_before + chunk.count("\n") + 1, "the line is far too long")
        chunk = (chunk + rest).removesuffix("\n")
        table, offsets = _parse(chunk, lines_before + 1)
        tables.append(table)
        numbers.append(lines_before + 1 + offsets)
        lines_before += chunk.count("\n") + 1
    values = np.concatenate([table["value"] for table in tables])
    indices = np.ascontiguousarray(np.concatenate([table["indices"] for table in tables]).T)
    entries = Entries(values, indices, np.concatenate(numbers))
    entries.refuse(~np.isfinite(values), "has a value that is not a finite number")
    entries.refuse((indices < 0).any(axis=0), "has a negative index")
    i, j, k, m = indices > 0
    entries.refuse(
        (j & ~i) | (k & ~j) | (k != m),
        "has a zero index in the wrong place; orbitals count from 1, and the forms are "
        "'i j k l', 'i j 0 0', 'i 0 0 0' and '0 0 0 0'",
    )
    return entries


def _parse(chunk: str, first: int) -> tuple[Array, Array]:
    """The rows of a piece of text, and the offset of each row's line."""
    plain = chunk
    for spelling, usual in _SPELLINGS:
        plain = plain.replace(spelling, usual)
    lines = plain.split("\n")
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns when it truncates an index such as 1.5.
            warnings.simplefilter("error")
            table = np.loadtxt(lines, _ROW, comments="!", ndmin=1)
        if len(table) == len(lines):
            return table, np.arange(len(lines))
    except (ValueError, OverflowError, Warning):
        table = None
    offsets = [k for k, line in enumerate(lines) if line.partition("!")[0].strip()]
    if table is None or len(table) != len(offsets):
        written = chunk.split("\n")
        table = np.array([_parse_line(lines[k], written[k], first + k) for k in offsets], _ROW)
    return table, np.array(offsets, dtype=int)


def _parse_line(line: str, written: str, number: int) -> tuple[float, list[int]]:
    """The slow way, which takes rarer spellings and can say what is wrong."""
    value, *indices = line.partition("!")[0].split()
    match = _NUMBER.fullmatch(value)
    if match and len(indices) == 4 and all(map(_INDEX.fullmatch, indices)):
        return float(f"{match[1]}e{match[2] or match[3] or 0}"), list(map(int, indices))
    if value.startswith("(") or (match and len(indices) == 5 and "." in indices[0]):
        complaint = "is a complex integral; only real integrals are supported"
    elif re.match(r"\s*[-+]?\d+,\d+\S*(\s+\d+){4}\s*$", written):
        complaint = "has a decimal comma; write a point"
    elif len(indices) != 4:
        complaint = "is not a value and four indices; the file is damaged or cut short"
    elif match is None:
        complaint = "has a value that is not a number"
    else:
        complaint = "has an index that is no orbital number"
    raise fault(number, f"{written.strip()[:80]!r} {complaint}")
