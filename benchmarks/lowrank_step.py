"""Time and memory of one low-rank step against the orbitals and the rank, and its share of peak."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import header, isolated, megabytes, row, timed
from pyscf import lib

from pyscf_sos import Hamiltonian
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.problem import Problem
from pyscf_sos.relaxation.relaxation import Relaxation
from pyscf_sos.solvers.lowrank.factors import Shapes, joined
from pyscf_sos.solvers.lowrank.gram_map import GramMap
from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian
from pyscf_sos.solvers.lowrank.panels import Panels
from pyscf_sos.solvers.lowrank.rounds import factor_workers

#: The rank of the two-index factors, relative to their side, as in a long run.
TWO_INDEX_SHARE = 0.05


def peak_gigaflops() -> float:
    matrix = np.ones((4096, 4096), dtype=np.float32)
    return 2e-9 * len(matrix) ** 3 / min(timed(lambda: matrix @ matrix)[1] for _ in range(5))


def measure(norb: int, rank: int) -> tuple[float, float, float]:
    """The seconds, the gigaflop in matrix products and the megabytes of a step of ``dqg+t2``."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, threads, rng = megabytes("VmRSS"), lib.num_threads(), np.random.default_rng(0)
    ham = Hamiltonian(np.zeros((norb,) * 2), np.zeros((norb,) * 4), nelec=norb)
    charges = Charges.of_signs(np.zeros((norb, 1)))
    relaxation = Relaxation(Problem.named(ham, charges, "dqg+t2", "spin", low_rank=True), threads)
    program, sizes = relaxation.program, relaxation.program.cone.sizes.tolist()
    shapes = [(size, int(TWO_INDEX_SHARE * size) + 1) for size in sizes]
    shapes += [(b.size, int(np.ceil(b.usual_share * rank))) for b in program.factored]
    factors = [rng.standard_normal(shape) / np.sqrt(10 * np.prod(shape)) for shape in shapes]
    # A symmetric Gram product takes half the operations of the product that follows it.
    flops = sum(3 * size**2 * columns for size, columns in shapes[: len(sizes)])
    for block, (_, columns) in zip(program.factored, shapes[len(sizes) :]):
        panels = (panel for panel in block.panels if not panel.narrow)  # those are formed
        flops += sum(3 * sizes[p.block] * p.weights.shape[0] * columns for p in panels)
    objective = rng.standard_normal(len(program.objective)) / norb**2
    with factor_workers(program, threads) as workers:
        lagrangian = Lagrangian(
            GramMap(Panels(program), workers, np.float32),
            joined(factors),
            Shapes.of(program, [columns for _, columns in shapes]),
            objective=objective,
            y=0.1 * objective,
            penalty=1.0,
        )
        timed(lagrangian.step, 9)
        seconds = timed(lagrangian.step, 9)[1]
    return seconds, 1e-9 * flops, megabytes() - before


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orbitals", type=int, nargs="+", default=[16, 22, 30, 40, 50])
    parser.add_argument("--ranks", type=int, nargs="+", default=[10, 20, 40, 80, 160])
    args = parser.parse_args()
    middle_norb, middle_rank = (values[len(values) // 2] for values in (args.orbitals, args.ranks))
    peak = peak_gigaflops()
    print(f"single-precision GEMM: {peak:.0f} Gflop/s")
    header("orbitals", "rank", "ms", "share of peak", "MB")
    for name, values, cases in (
        ("orbitals", args.orbitals, [(norb, middle_rank) for norb in args.orbitals]),
        ("rank", args.ranks, [(middle_norb, rank) for rank in args.ranks]),
    ):
        runs = [isolated(measure, *case) for case in cases]
        for case, (seconds, gigaflop, used) in zip(cases, runs):
            row(*case, f"{1e3 * seconds:.1f}", f"{gigaflop / seconds / peak:.0%}", f"{used:.0f}")
        time_slope, _, memory_slope = np.polyfit(np.log(values), np.log(runs), 1)[0]
        print(f"exponents against the {name}: time {time_slope:.2f}, memory {memory_slope:.2f}")
