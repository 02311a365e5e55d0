"""Times the FCIDUMP reader against PySCF's, on a file of dense random integrals."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import timed
from pyscf import ao2mo
from pyscf.tools import fcidump

from pyscf_sos import Hamiltonian


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--norb", type=int, default=54)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    rng, norb = np.random.default_rng(0), args.norb
    pairs = norb * (norb + 1) // 2
    h1, eri = rng.standard_normal((norb, norb)), rng.standard_normal(pairs * (pairs + 1) // 2)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "FCIDUMP"))
        fcidump.from_integrals(path, h1 + h1.T, eri, norb, norb, 1.0, ms=norb % 2)
        print(f"{norb} orbitals, {eri.size} integrals, {Path(path).stat().st_size / 1e6:.0f} MB")
        ham, ours = timed(lambda: Hamiltonian.from_fcidump(path), args.repeats)
        read, theirs = timed(lambda: fcidump.read(path, verbose=False), args.repeats)
    np.testing.assert_array_equal(ham.h1, read["H1"])
    np.testing.assert_array_equal(ao2mo.restore(8, ham.pair_matrix, norb), read["H2"])
    print(f"pyscf-sos {ours:.2f} s, PySCF {theirs:.2f} s, ratio {theirs / ours:.1f}")


if __name__ == "__main__":
    main()
