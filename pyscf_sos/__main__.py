"""``python -m pyscf_sos`` is the command ``pyscf-sos``."""

from pyscf_sos.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
