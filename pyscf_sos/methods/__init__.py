"""PySCF objects: ``mf.SOS()``, the active-space solver, brackets and scans."""
