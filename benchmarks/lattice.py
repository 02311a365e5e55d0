"""Time and peak memory of the nearest-neighbour algebra on Hubbard rings, against their length.

Each ring runs in a fresh process. The memory is the rise of its peak resident size above that
after the imports, and the time covers the algebra, the solve and the verification.
"""

from __future__ import annotations

import argparse
import math

from common import header, isolated, megabytes, row, timed

from openfermion_sos import decompose, lattice
from pyscf_sos import Result

COULOMB = 4.0


def solve_ring(sites: int, solver: str) -> Result:
    bonds = lattice.ring_clusters(sites)
    hamiltonian = lattice.hubbard(bonds, 1.0, COULOMB)
    return decompose(hamiltonian, lattice.cluster_algebra(bonds), solver=solver).result


def measure(sites: int, solver: str) -> None:
    before = megabytes()
    result, seconds = timed(lambda: solve_ring(sites, solver))
    optimum = sites * min(-1, COULOMB / 4 - math.sqrt(COULOMB**2 / 16 + 4))
    row(
        *(sites, f"{result.e_sos:.6f}", f"{optimum - result.e_sos:.1e}", result.solver),
        *(result.iterations, f"{seconds:.2f}", f"{megabytes() - before:.0f}"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", type=int, default=[10, 25, 50, 75, 100])
    parser.add_argument("--solver", default="auto")
    args = parser.parse_args()
    header("sites", "bound", "below optimum", "solver", "steps", "s", "MB added")
    for sites in args.sites:
        isolated(measure, sites, args.solver)
