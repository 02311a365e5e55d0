"""Our times beside libsdp's, SCS's and CVXOPT's, from the same integrals and with equal threads."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import NITROGEN, WATER, chain, header, molecule, ring, row, timed
from scipy import sparse

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options

TOLERANCE = 1e-5
MOLECULES = {
    "H6 chain": chain(6),
    "H8 chain": chain(8),
    "H10 ring": ring(10),
    "H2O": WATER,
    "N2": NITROGEN,
}


def run_libsdp(checkout: Path, ham: Hamiltonian, pipe: Any) -> None:
    """The DQG program and settings of libsdp's PySCF example, with spin constraints."""
    sys.path[:0] = [str(checkout), str(checkout / "examples" / "pyscf_interface")]
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    import libsdp
    from libsdp import sdp_helper, sdpa_file_io
    from v2rdm_sdp import v2rdm_sdp

    def energy() -> float:
        program = v2rdm_sdp(*ham.nelec, ham.norb, ham.h1, ham.eri, constrain_spin=True)
        rhs, matrices = sdpa_file_io.clean_sdpa_problem(program.b, program.F)
        settings = libsdp.sdp_options()
        for name, value in {
            "sdp_algorithm": "bpsdp",
            "guess_type": "random",
            "sdp_error_convergence": TOLERANCE,
            "sdp_objective_convergence": TOLERANCE,
            "cg_convergence": 1e-8,
            "dynamic_cg_convergence": False,
        }.items():
            setattr(settings, name, value)
        solver = sdp_helper.sdp_solver(settings, matrices, program.dimensions)
        primal = solver.solve(rhs, 10**8)
        return float(np.dot(solver.get_c(), primal)) + ham.ecore

    pipe.send("started")
    pipe.send(timed(energy))


def against_libsdp(checkout: Path, cap: float) -> None:
    header("case", "ours, s", "libsdp, s", "its error", "ratio")
    context, ratios = multiprocessing.get_context("spawn"), []
    for name, atom in MOLECULES.items():
        ham = molecule(atom)
        result, ours = timed(partial(solve, ham), 5)
        assert result.converged
        receiver, sender = context.Pipe(duplex=False)
        peer = context.Process(target=run_libsdp, args=(checkout, ham, sender))
        peer.start()
        sender.close()
        receiver.recv()
        energy, theirs = receiver.recv() if receiver.poll(cap) else (None, cap)
        peer.kill()
        peer.join()
        ratios.append(theirs / ours)
        error = "stopped" if energy is None else f"{energy - solve(ham, conv_tol=1e-7).e_sos:.0e}"
        row(name, f"{ours:.3f}", f"{theirs:.1f}", error, f"{ratios[-1]:.0f}")
    print(f"\ngeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.0f}")


def run_scs(ham: Hamiltonian, cap: float) -> tuple[float, int, bool, float]:
    """SCS on our reduced program, which is built off the clock, to the same absolute tolerance."""
    import scs

    program = WarmSolver().program(ham, Options(algebra="dqg", sector="fock"))
    data = {"A": sparse.csc_matrix(-program.matrix), "b": program.offset, "c": program.objective}
    settings = {"eps_abs": TOLERANCE, "eps_rel": 0.0, "time_limit_secs": cap, "verbose": False}
    answer, seconds = timed(lambda: scs.solve(data, {"s": program.cone.sizes.tolist()}, **settings))
    info = answer["info"]
    return program.constant + info["pobj"], info["iter"], info["status"] == "solved", seconds


def against_scs(fe2s2: Path, cap: float) -> None:
    header("case", "bound", "ours, s", "steps", "SCS, s", "steps", "SCS less bound", "ratio")
    cases = {"H20 ring": molecule(ring(20)), "Fe2S2": Hamiltonian.from_fcidump(fe2s2)}
    for name, ham in cases.items():
        result, ours = timed(partial(solve, ham, "dqg", "fock"), 3)
        assert result.converged
        energy, steps, solved, theirs = run_scs(ham, cap)
        row(
            *(name, f"{result.e_sos:.6f}", f"{ours:.1f}", result.iterations),
            *(f"{theirs:.1f}" + ("" if solved else " (stopped)"), steps),
            *(f"{energy - result.e_sos:.0e}", f"{theirs / ours:.1f}"),
        )


def against_cvxopt() -> None:
    header("case", "ipm, s", "picos with CVXOPT, s", "ratio")
    solve(molecule(chain(2)), solver="picos")
    for name in ("H6 chain", "H2O", "N2"):
        ham = molecule(MOLECULES[name])
        ours, theirs = (timed(partial(solve, ham, solver=s), 3)[1] for s in ("ipm", "picos"))
        row(name, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--libsdp", type=Path, help="a libsdp checkout with its module built in place"
    )
    parser.add_argument("--scs", type=Path, metavar="FE2S2", help="the Fe2S2 FCIDUMP; needs scs")
    parser.add_argument("--cvxopt", action="store_true")
    parser.add_argument("--cap", type=float, default=100, help="seconds at which a peer is stopped")
    args = parser.parse_args()
    if not (args.libsdp or args.scs or args.cvxopt):
        parser.error("name at least one peer")
    if args.libsdp:
        against_libsdp(args.libsdp, args.cap)
    if args.scs:
        against_scs(args.scs, args.cap)
    if args.cvxopt:
        against_cvxopt()
