"""Any state gives an upper bound, so a method that fails can be left out."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def attempt(name: str, method: Callable[[], T]) -> T | None:
    """What it returns, or ``None`` and a warning with the cause."""
    try:
        return method()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    warnings.warn(f"the upper bound goes without {name} ({cause})", stacklevel=2)
    return None
