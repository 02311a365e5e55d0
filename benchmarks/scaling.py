"""Time and memory against size for hydrogen chains, with the memory estimate beside the peak."""

from __future__ import annotations

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from common import chain, header, isolated, measured_solve, molecule, row

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.pipeline.named_algebras import estimate_megabytes
from pyscf_sos.pipeline.options import Options

SERIES = {
    ("spin-free", "n", "auto"): (40, 56, 72, 88),
    ("dqg", "spin", "admm"): (12, 16, 20, 24),
    ("dqg", "spin", "ipm"): (8, 10, 12),
    ("dqg+t1+t2", "spin", "auto"): (4, 6, 8),
}


def measured(ham: Hamiltonian, algebra: str, sector: str, solver: str) -> dict[str, Any]:
    if solver == "admm":  # only the larger ones load the kernels, which would bend the curves
        solve(molecule(chain(4)), "dqg+t2", solver="lowrank", max_cycle=500)
    return measured_solve(ham, algebra, sector, 1e-4, solver=solver)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="scaling.png")
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    header("program", "orbitals", "s", "peak MB", "estimate / peak")
    for (algebra, sector, solver), sizes in SERIES.items():
        name, runs = f"{algebra}/{sector}, {solver}", []
        for norb in sizes:
            ham = molecule(chain(norb), symmetry=algebra != "spin-free")
            run = isolated(measured, ham, algebra, sector, solver)
            assert run["status"] == "converged"
            estimate = estimate_megabytes(
                ham, Options(algebra=algebra, sector=sector, solver=solver)
            )
            runs.append(run)
            row(
                name,
                norb,
                f"{run['seconds']:.2f}",
                f"{run['added']:.0f}",
                f"{estimate / run['added']:.2f}",
            )
        for axis, key in zip(axes, ("seconds", "added")):
            values = [run[key] for run in runs]
            exponent = np.polyfit(np.log(sizes), np.log(values), 1)[0]
            axis.loglog(sizes, values, "o-", label=f"{name}: $n^{{{exponent:.1f}}}$")
    for axis, label in zip(
        axes, ("seconds to a verified gap of 1e-4", "peak memory of the solve, MB")
    ):
        axis.set(xlabel="orbitals $n$", ylabel=label)
        axis.set_xticks([4, 8, 16, 32, 64], ["4", "8", "16", "32", "64"])
        axis.tick_params(axis="x", which="minor", labelbottom=False)
        axis.legend(fontsize=8, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig(parser.parse_args().plot, dpi=100)
