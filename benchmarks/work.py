"""The three-index bound against the steps taken, which no machine's speed enters."""

from __future__ import annotations

import argparse
from pathlib import Path

from common import header, row
from three_index import ALGEBRA, SYSTEMS, hamiltonian

from pyscf_sos import solve

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS)[:-1])
    parser.add_argument("--steps", type=int, nargs="+", default=[500, 1000])
    args = parser.parse_args()
    header("system", *(f"{steps} steps" for steps in args.steps))
    for name in args.systems:
        ham = hamiltonian(name, args.data)
        runs = (solve(ham, ALGEBRA, solver="lowrank", max_cycle=steps) for steps in args.steps)
        row(name, *(f"{SYSTEMS[name].best_known - run.e_sos:.4f}" for run in runs))
