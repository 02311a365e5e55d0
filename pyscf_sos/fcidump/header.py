"""Parses the top of the file: a Fortran namelist, or the bare numbers of a ``fort.55``."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from pyscf_sos.fcidump import fort55
from pyscf_sos.fcidump.source import LONGEST_LINE, FcidumpError, fault
from pyscf_sos.typing import Array

_MOST_TITLE_LINES = 100
_MOST_CHARACTERS = 1 << 18
_ALIASES = {"NORBS": "NORB", "NELECS": "NELEC"}
_IGNORED = re.compile(r"""'[^']*'|"[^"]*"|[!#].*""")
_QUOTED_GROUP = re.compile(r"""\bPNTGRP\s*+=\s*+['"](\w++)\s*+['"]""")
_START = re.compile(r"\s*[&$]\s*FCI(?:DUMP)?\b")
_END = re.compile(r"[&$/]\s*END\b|/|[&$](?=\s*+$|\s++[^\d=&$][^=&$]*+$)|^\s*END\b(?!\s*=)")
#: A Fortran read skips the rest of the header's last line. These must not be lost in that way.
_NO_LEGEND = re.compile(
    r"[\d.)*](?:[\s,]++[-+]?\d++){4}|(?:NAN|INF\w{0,5})(?:[\s,]++\d++){4}"
    r"|\b(?:NORBS?|NELECS?|MS2|I?UHF|IGENERAL|SYMLZ|TREL|ST)\s*+="
)
_KEY = re.compile(r"\b([A-Z]\w*)\s*(?:\([\d\s,:]*\)\s*)?=")
_INTEGRAL = re.compile(r"\s*+[-+]?\d*+\.[^\s,]*+(?:[\s,]++\d++){4}\s*$")


@dataclass
class Header:
    """The line of each key, and its values as written. ``length`` counts lines."""

    keys: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    length: int = 0
    is_fort55: bool = False

    def fault(self, key: str, complaint: str) -> FcidumpError:
        line, values = self.keys[key]
        return fault(line, f"{key}={','.join(values)[:40]} {complaint}")

    def integer(self, key: str) -> int | None:
        if key not in self.keys:
            return None
        # A word with no value, such as KSYM, ends up among the values of the key before it.
        written = " ".join(self.keys[key][1])
        match = re.fullmatch(r"(?:1\*)?([-+]?\d{1,30})(?: [A-Z]{2,}+)*+", written)
        if match is None:
            raise self.fault(key, "is not one whole number")
        return int(match[1])

    def values(self, key: str) -> list[str]:
        """The values as written, without their repeat counts."""
        return [value.rpartition("*")[2] for value in self.keys.get(key, (0, []))[1]]

    def integers(self, key: str, most: int) -> Array:
        """The values with their repeats, or none unless they are up to ``most`` small numbers."""
        written = self.keys.get(key, (0, []))[1]
        matches = [re.fullmatch(r"(?:(\d{1,9})\*)?([-+]?\d{1,9})", value) for value in written]
        pairs = [(int(match[1] or 1), int(match[2])) for match in matches if match]
        counts, values = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return np.repeat(values, counts if all(matches) and counts.sum() <= most else 0)

    def flag(self, key: str) -> bool:
        """Whether a logical is true, or any element of a list of integers is not zero."""
        values = self.values(key)
        if not all(re.fullmatch(r"\.?[TF][A-Z]*\.?|[-+]?\d+", value) for value in values):
            raise self.fault(key, "is neither .TRUE., .FALSE. nor a whole number")
        return any(re.match(r"\.?T|[-+]?0*[1-9]", value) for value in values)


def read_header(text: TextIO) -> Header:
    """Leave ``text`` at the first line after the header."""
    header, entries = Header(), list[tuple[str, int, list[str]]]()
    started, characters, titles = False, 0, 0
    preamble: fort55.Preamble | None = None
    while characters < _MOST_CHARACTERS and titles < _MOST_TITLE_LINES:
        raw = text.readline(LONGEST_LINE)
        if not raw or len(raw) == LONGEST_LINE:
            break
        header.length += 1
        characters += len(raw)
        line = _IGNORED.sub(" ", _QUOTED_GROUP.sub(r"PNTGRP=\1 ", raw.upper()))
        if not started:
            values = _values(line)
            if start := _START.match(line):
                started, line = True, line[start.end() :]
            elif _INTEGRAL.match(line):
                lacking = f"end of a fort.55's header: {fort55.FORM}" if preamble else "&FCI header"
                raise fault(header.length, f"an integral comes before the {lacking}")
            elif preamble and values and fort55.are_whole(values):
                if preamble.take(values, header.length):
                    return _of_fort55(preamble, header.length)
                continue
            else:
                titles += 1
                preamble = fort55.start(values, header.length) if values else preamble
                continue
        end = _END.search(line)
        if end is None and _INTEGRAL.match(line):
            raise fault(header.length, "an integral comes before the header's &END or /")
        continued, *pieces = _KEY.split(line if end is None else line[: end.start()])
        if entries:
            entries[-1][2].extend(_values(continued))
        entries += [(k, header.length, _values(v)) for k, v in zip(pieces[::2], pieces[1::2])]
        if end is not None:
            if _NO_LEGEND.search(line, end.end()):
                raise fault(
                    header.length,
                    "there is an integral or a key after the end of the header; an integral "
                    "needs a line of its own, and a key must come before the &END or /",
                )
            return _with_keys(header, entries)
    if started:
        raise fault(header.length, "the header has no &END or /; the file may be cut short")
    if not header.length and not raw:
        raise FcidumpError("the file is empty")
    raise fault(
        1,
        "this is no FCIDUMP file: it starts with neither an &FCI header nor that of a fort.55: "
        + fort55.FORM,
    )


def _of_fort55(preamble: fort55.Preamble, length: int) -> Header:
    keys = {"NORB": [preamble.norb], "NELEC": [preamble.nelec], "ORBSYM": preamble.irreps}
    return Header({key: (preamble.line, keys[key]) for key in keys}, length, is_fort55=True)


def _values(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _with_keys(header: Header, entries: list[tuple[str, int, list[str]]]) -> Header:
    for key, line, values in entries:
        key = _ALIASES.get(key, key)
        first, earlier = header.keys.setdefault(key, (line, values))
        if earlier is values:
            continue
        if key not in ("NORB", "NELEC", "MS2", "UHF", "IUHF"):
            earlier.extend(values)  # lists can come element by element
        elif earlier != values:
            raise fault(line, f"{key} contradicts its value on line {first}")
    return header
