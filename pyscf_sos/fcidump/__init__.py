"""Reads and writes FCIDUMP files. What could be read in two ways is refused or warned of."""

from pyscf_sos.fcidump.reader import read
from pyscf_sos.fcidump.source import FcidumpError, FcidumpWarning
from pyscf_sos.fcidump.writer import write

__all__ = ["FcidumpError", "FcidumpWarning", "read", "write"]
