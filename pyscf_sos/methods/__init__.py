"""PySCF objects: ``mf.SOS()``, the active-space solver, brackets and scans."""

from pyscf_sos.methods import hooks

hooks.install()
