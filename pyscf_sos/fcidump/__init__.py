"""Reads FCIDUMP files. What could be read in two ways is refused, never guessed."""

from pyscf_sos.fcidump.reader import read
from pyscf_sos.fcidump.source import FcidumpError, FcidumpWarning

__all__ = ["FcidumpError", "FcidumpWarning", "read"]
