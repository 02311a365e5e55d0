"""The time of a splitting iteration, against plain ``eigh`` of its blocks and against threads."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
from common import header, row, timed

from pyscf_sos import Hamiltonian
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.sdp.program import Program
from pyscf_sos.sdp.workers import blas_threads, start_workers
from pyscf_sos.solvers.splitting.step import Splitting


def random_hamiltonian(norb: int) -> Hamiltonian:
    rng = np.random.default_rng(0)
    h1, factors = rng.normal(size=(norb, norb)), rng.normal(size=(3 * norb, norb * (norb + 1) // 2))
    return Hamiltonian.from_cderi(h1 + h1.T, factors / norb, nelec=norb)


def measure(program: Program, threads: int, dtype: type) -> tuple[float, float]:
    """The median seconds of a step with a full history, and of ``eigh`` on one core."""
    with start_workers(threads, threads) as workers:
        splitting = Splitting(program, workers)
        moments, gram = splitting.cold_start()
        splitting.restart(moments, gram, float(np.linalg.norm(gram) / np.linalg.norm(moments)))
        timed(partial(splitting.step, np.float32), 18)
        step = timed(partial(splitting.step, dtype), 11)[1]
    blocks = list(program.cone.blocks(splitting.moments - splitting.gram() / splitting.penalty))
    with blas_threads(1):
        return step, timed(lambda: [np.linalg.eigh(block) for block in blocks], 5)[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", type=int, nargs="*", default=[20, 30])
    header(
        "orbitals", "precision", "eigh, ms", "step, ms", "step / eigh", "2 cores, ms", "speed-up"
    )
    for norb in parser.parse_args().orbitals:
        program = WarmSolver().program(random_hamiltonian(norb), Options())
        for precision, dtype in (("double", np.float64), ("single", np.float32)):
            rounds = [[measure(program, threads, dtype) for threads in (1, 2)] for _ in range(3)]
            (one, eigh), (two, _) = np.median(rounds, axis=0)
            row(
                *(norb, precision, f"{1e3 * eigh:.1f}", f"{1e3 * one:.1f}", f"{one / eigh:.2f}"),
                *(f"{1e3 * two:.1f}", f"{one / two:.2f}"),
            )
