"""Time and peak memory of the nearest-neighbour algebra on Hubbard rings, against their length.

Each ring runs in a fresh process. The memory is the rise of its peak resident size above that
after the imports, and the time covers the algebra, the solve and the verification.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from openfermion_sos import decompose, lattice

COULOMB = 4.0


def peak_megabytes() -> float:
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(sites: int, solver: str) -> str:
    before, start = peak_megabytes(), time.perf_counter()
    bonds = lattice.ring_clusters(sites)
    hamiltonian = lattice.hubbard(bonds, 1.0, COULOMB)
    result = decompose(hamiltonian, lattice.cluster_algebra(bonds), solver=solver).result
    seconds, megabytes = time.perf_counter() - start, peak_megabytes() - before
    optimum = sites * min(-1, COULOMB / 4 - math.sqrt(COULOMB**2 / 16 + 4))
    return (
        f"{sites:6d}{result.e_sos:14.6f}{optimum - result.e_sos:15.1e}{result.solver:>8}"
        f"{result.iterations:7d}{seconds:9.2f}{1e3 * seconds / sites:9.1f}{megabytes:7.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", type=int, default=[10, 25, 50, 75, 100])
    parser.add_argument("--solver", default="auto")
    arguments = parser.parse_args()
    print(
        f"{'sites':>6}{'lower bound':>14}{'below optimum':>15}{'solver':>8}"
        f"{'steps':>7}{'seconds':>9}{'ms/site':>9}{'MB':>7}"
    )
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for sites in arguments.sites:
            print(pool.submit(measure, sites, arguments.solver).result(), flush=True)


if __name__ == "__main__":
    main()
