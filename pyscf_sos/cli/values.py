"""Reads the values of flags."""

from __future__ import annotations

import math
import re
from argparse import (
    ArgumentTypeError,
)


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
