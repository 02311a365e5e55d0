"""Reads the values of flags."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError

from pyscf_sos.pipeline.defaults import UPPER_METHODS


def electrons(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[, ]\s*(\d{1,9})\s*)?", text)
    if match is None:
        raise ArgumentTypeError(f"{text!r} is neither a count such as 9 nor a pair such as 5,4")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))


def finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    if (value := finite(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} is not positive")
    return value


def probability(text: str) -> float:
    if not 0 < (value := finite(text)) < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1")
    return value


def shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\s*\d{1,9}(\s*,\s*\d{1,9}){2}\s*", text):
        raise ArgumentTypeError(f"{text!r} is not three counts, such as 10,27,27")
    return tuple(map(int, text.split(",")))


def irrep(text: str) -> int | str:
    """An id, or else a name."""
    return int(text) if re.fullmatch(r"\s*[-+]?\d{1,9}\s*", text) else text.strip()


def orbitals(text: str) -> int | list[int]:
    """A count, or indices from 0 for a list that counts from 1, as an FCIDUMP file does."""
    if re.fullmatch(r"\d{1,5}", text):
        return int(text)
    items = [re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", item) for item in text.split(",") if item]
    ranges = [range(int(m[1]) - 1, int(m[2] or m[1])) for m in items if m]
    if not items or len(ranges) < len(items) or not all(r and r.start >= 0 for r in ranges):
        raise ArgumentTypeError(f"{text!r} is neither a count nor a list such as 1,2,5-7")
    return [index for span in ranges for index in span]


def upper(text: str) -> str | float:
    try:
        return text if text in UPPER_METHODS else finite(text)
    except ArgumentTypeError:
        choices = ", ".join(UPPER_METHODS)
        raise ArgumentTypeError(f"{text!r} is neither an energy nor one of {choices}") from None
