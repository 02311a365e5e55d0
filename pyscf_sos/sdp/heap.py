"""Hands memory that large programs have freed back to the system."""

from __future__ import annotations

import ctypes
import sys


def return_freed_memory() -> None:
    """glibc keeps freed pieces of up to 32 MB, which can add up to a quarter of a run's memory."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
