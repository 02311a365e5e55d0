"""What a command prints: results on standard output, and all else on standard error."""

from __future__ import annotations

import json
import math
import sys
from enum import IntEnum
from typing import Any

from pyscf_sos.result import Progress

_SECONDS_PER_LINE = 1.0


class Exit(IntEnum):
    SUCCESS = 0
    NOT_PROVEN = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    INTERRUPTED = 130


class Report:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._warnings: list[str] = []
        self._next_line = 0.0

    def say(self, message: str) -> None:
        print(f"pyscf-sos: {message}", file=sys.stderr)

    def warn(self, message: str) -> None:
        self._warnings.append(message)
        self.say(f"warning: {message}")

    def progress(self, progress: Progress) -> None:
        if progress.seconds >= self._next_line:
            self._next_line = progress.seconds + _SECONDS_PER_LINE
            print(progress, file=sys.stderr)

    def result(self, fields: dict[str, Any], lines: dict[str, str]) -> None:
        """Print ``fields`` for programs, or ``lines`` for people."""
        if self._as_json:
            # JSON has no infinity.
            lost = [k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)]
            print(json.dumps({**fields, **dict.fromkeys(lost), "warnings": self._warnings}))
        else:
            width = max(map(len, lines))
            print("\n".join(f"{label:{width}}  {text}" for label, text in lines.items()))
        sys.stdout.flush()
