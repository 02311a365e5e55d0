"""Parses the lines ``value i j k l``. A complex value is ``(re, im)`` or ``re im``."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import TextIO

import numpy as np

from pyscf_sos.fcidump.limits import Limits
from pyscf_sos.fcidump.source import LONGEST_LINE, fault
from pyscf_sos.integrals.arrays import narrowed
from pyscf_sos.typing import Array

_ROW = np.dtype([("value", float), ("indices", np.int32, (4,))])
_COMPLEX_ROW = np.dtype([("value", float), ("imaginary", float), ("indices", np.int32, (4,))])
_SPELLINGS = (("D", "E"), ("d", "e"), (",", " "), ("#", "!"), ("−", "-"), ("\x1a", " "))
# Fortran drops the E from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++))(?:[EeQq]([-+]?\d++)|([-+]\d{3}))?")
_INDEX = re.compile(r"[-+]?\d{1,9}")
_DECIMAL_COMMA = re.compile(r"\s*+[-+]?\d++,\d\S*+(?:\s++\d++){4}\s*+(?:[!#].*)?$")
#: Column titles and rules on lines of their own. With no digit and no key, they hold no term.
_LEGEND = re.compile(r"\s*+(?:[\t -/:-<>-~]{1,200}+\n\s*+){1,3}")
#: Fortran's free format breaks a long line, as in NECI's files with complex values.
_WRAPPED = re.compile(r"(\)(?:[ \t]++\d++){0,3}+)[ \t]*+\n((?:[ \t]*+\d++){1,4}+[ \t]*+)$", re.M)
_UNFINISHED = re.compile(r"\)(?:[ \t]++\d++){0,3}+[ \t]*+\n\Z")
_BRACKETED = re.compile(r"\s*+\(([^()]*+)\)")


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
        return Entries(narrowed(self.values[chosen]), indices, self.lines[chosen])

    @property
    def rank(self) -> Array:
        """4 for a two-body integral, 2 for one-body, 1 for an orbital energy, 0 for a constant."""
        return (self.indices > 0).sum(axis=0, dtype=np.int8)

    def peaks(self, values: Array, norb: int) -> Array:
        """For each orbital, the largest magnitude of ``values`` on the lines that name it."""
        peaks, sizes = np.zeros(norb + 1), np.abs(values)
        for orbitals in self.indices:
            np.maximum.at(peaks, orbitals, sizes)
        return peaks[1:]

    def least(self, by_orbital: Array) -> Array:
        """For each two-body line, the smallest value that any of its orbitals has."""
        return reduce(np.minimum, (by_orbital[orbitals - 1] for orbitals in self.indices))

    def refuse(self, faulty: Array | np.bool_, complaint: str) -> None:
        """Raise for the first faulty entry, if there is one."""
        if faulty.any():
            at = int(faulty.argmax())
            shown = " ".join(map(str, [self.values[at], *self.indices[:, at]]))
            raise fault(self.lines[at], f"'{shown}' {complaint}")


def read_body(text: TextIO, lines_before: int, limits: Limits) -> Entries:
    tables, numbers = [np.empty(0, _ROW)], [np.empty(0, int)]
    count = characters = 0
    while chunk := text.read(limits.chunk):
        rest = text.readline(LONGEST_LINE)
        if len(rest) == LONGEST_LINE:
            raise fault(lines_before + chunk.count("\n") + 1, "the line is far too long")
        chunk += rest
        if _UNFINISHED.search(chunk[-200:]):
            chunk += text.readline(LONGEST_LINE)
        chunk = chunk.removesuffix("\n")
        chunk = _WRAPPED.sub(r"\1 \2\n", chunk) if ")" in chunk else chunk
        if not characters and (legend := _LEGEND.match(chunk)):
            chunk = "\n" * legend[0].count("\n") + chunk[legend.end() :]
        table, offsets, length = _parse(chunk, lines_before + 1)
        tables.append(table)
        numbers.append(lines_before + 1 + offsets)
        lines_before += length
        count, characters = count + len(table), characters + len(chunk)
        limits.check_body(entries=count, line=lines_before, characters=characters)
    values = narrowed(np.concatenate(list(map(_values, tables))))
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


def _values(table: Array) -> Array:
    if table.dtype == _ROW:
        return table["value"]
    return np.column_stack([table["value"], table["imaginary"]]).view(complex).ravel()


def _parse(chunk: str, first: int) -> tuple[Array, Array, int]:
    """The rows of a piece of text, the offset of each row's line, and the number of lines."""
    plain = chunk
    for spelling, usual in _SPELLINGS:
        plain = plain.replace(spelling, usual)
    lines = plain.split("\n")
    table = _load(lines, _ROW)
    if table is None:
        table = _load_complex(chunk, plain)
    if table is not None and len(table) == len(lines):
        return table, np.arange(len(lines)), len(lines)
    offsets = [k for k, line in enumerate(lines) if line.partition("!")[0].strip()]
    if table is None or len(table) != len(offsets):
        written = chunk.split("\n")
        rows = (_parse_line(lines[k], written[k], first + k) for k in offsets)
        table = np.fromiter(rows, _COMPLEX_ROW, len(offsets))
    return table, np.array(offsets, dtype=int), len(lines)


def _load(lines: list[str], row: np.dtype) -> Array | None:
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns when it truncates an index such as 1.5.
            warnings.simplefilter("error")
            return np.loadtxt(lines, row, comments="!", ndmin=1)
    except (ValueError, OverflowError, Warning):
        return None


def _load_complex(chunk: str, plain: str) -> Array | None:
    """The fast way for a column of imaginary parts."""
    if chunk.count(",") > chunk.count("("):
        return None  # the commas may be decimal ones
    table = _load(plain.replace("(", " ").replace(")", " ").split("\n"), _COMPLEX_ROW)
    if table is None:
        return None
    if (imaginary := table["imaginary"]).any():
        # Without brackets, a whole number in second place may be an index too many.
        whole = ((imaginary == imaginary.round()) & (imaginary != 0)).any()
        return None if whole and "(" not in chunk else table
    return table[["value", "indices"]].astype(_ROW)


def _parse_line(line: str, written: str, number: int) -> tuple[float, float, list[int]]:
    """The slow way, which takes rarer spellings and can say what is wrong."""
    line = line.partition("!")[0]
    if bracketed := _BRACKETED.match(line):
        parts, indices = bracketed[1].split(), line[bracketed.end() :].split()
    else:
        fields = line.split()
        # A whole number in second place is more likely an index too many than an imaginary part.
        has_two = len(fields) == 6 and (fields[1] == "0" or not _INDEX.fullmatch(fields[1]))
        parts, indices = fields[: 1 + has_two], fields[1 + has_two :]
    values = [_number(part) for part in parts]
    if len(line.split()) == 6 and _DECIMAL_COMMA.match(written):
        complaint = "has a decimal comma; write a point"
    elif len(indices) != 4 or len(values) not in (1, 2):
        complaint = "is not a value and four indices; the file is damaged or cut short"
    elif values[0] is None or values[-1] is None:
        complaint = "has a value that is not a number"
    elif not all(map(_INDEX.fullmatch, indices)):
        complaint = "has an index that is no orbital number"
    else:
        return values[0], values[-1] * (len(values) - 1), list(map(int, indices))
    raise fault(number, f"{written.strip()[:80]!r} {complaint}")


def _number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    return None if match is None else float(f"{match[1]}e{match[2] or match[3] or 0}")
