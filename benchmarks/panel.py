"""dqg/spin with default settings on real jobs and hard cases. ``--against`` adds a commit."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import (
    NITROGEN,
    WATER,
    chain,
    check_out,
    header,
    hubbard,
    molecule,
    row,
    run_in,
    save_integrals,
)

from pyscf_sos import Hamiltonian

HYDROXYL = "O 0 0 0; H 0 0 0.97"
TILTED_NITROGEN = [("N", (0.1, 0.2, 0.3)), ("N", (0.1 + 0.66, 0.2 + 0.528, 0.3 + 0.704))]
#: A file in the data directory, or what makes the Hamiltonian.
REAL_JOBS: dict[str, str | Callable[[], Hamiltonian]] = {
    "H2O, cc-pVDZ": lambda: molecule(WATER, "cc-pvdz"),
    "H2O, cc-pVDZ, no symmetry": lambda: molecule(WATER, "cc-pvdz", symmetry=False),
    "N2, cc-pVDZ": lambda: molecule(NITROGEN, "cc-pvdz"),
    "N2, cc-pVDZ, no symmetry": lambda: molecule(NITROGEN, "cc-pvdz", symmetry=False),
    "N2, cc-pVDZ, rotated": lambda: molecule(TILTED_NITROGEN, "cc-pvdz", symmetry=False),
    "OH, cc-pVDZ": lambda: molecule(HYDROXYL, "cc-pvdz", spin=1, symmetry="C2v"),
    "pentacene singlet": "pentacene_singlet.fcidump",
    "pentacene triplet": "pentacene_triplet.fcidump",
    "Cr2": "cr2.fcidump.gz",
    "Fe2S2": "fe2s2.fcidump",
}
HARD_CASES: dict[str, str | Callable[[], Hamiltonian]] = {
    "stretched N2": lambda: molecule("N 0 0 0; N 0 0 2.0"),
    "stretched H12 chain": lambda: molecule(chain(12, 2.0)),
    "triplet O2": lambda: molecule("O 0 0 0; O 0 0 1.2", spin=2),
    "OH, 6-31G": lambda: molecule(HYDROXYL, "6-31g", spin=1, symmetry="C2v"),
    "H2O, 6-31G": lambda: molecule(WATER, "6-31g"),
    "localised H2O": lambda: molecule(WATER, localised=True),
    "localised N2": lambda: molecule(NITROGEN, localised=True),
    "doped Hubbard ring of 10, U = 4": lambda: hubbard(1, 10, 4, 8),
    "4×4 Hubbard, U = 8": lambda: hubbard(4, 4, 8, 16),
}
PANEL = REAL_JOBS | HARD_CASES
_MOST_TURNS, _ENOUGH_SECONDS = 4, 4.0

#: Run in a process of its own, with either version of the package. Short runs are repeated.
_TIMER = """
import sys, time
import numpy as np
from pyscf_sos import Hamiltonian, solve
data, times = dict(np.load(sys.argv[1])), []
while sum(times) < 1.0:
    start = time.perf_counter()
    result = solve(Hamiltonian(**data), solver=sys.argv[2])
    times.append(time.perf_counter() - start)
print(result.e_sos, result.iterations, min(times), result.status)
"""


def hamiltonian(name: str, data: Path) -> Hamiltonian:
    source = PANEL[name]
    return Hamiltonian.from_fcidump(data / source) if isinstance(source, str) else source()


def measure(integrals: Path, checkout: Path, solver: str = "auto") -> dict[str, Any]:
    words = run_in(checkout, _TIMER, integrals, solver)
    note = "" if words[3] == "converged" else f" ({words[3]})"
    return {"bound": float(words[0]), "steps": words[1] + note, "seconds": float(words[2])}


def fastest_of_turns(integrals: Path, runs: list[tuple[Path, str]]) -> list[dict[str, Any]]:
    """Short runs take several turns, so that a busy spell of the host hits them alike."""
    turns: list[list[dict[str, Any]]] = [[] for _ in runs]
    for _ in range(_MOST_TURNS):
        for own, run in zip(turns, runs):
            if sum(figures["seconds"] for figures in own) < _ENOUGH_SECONDS:
                own.append(measure(integrals, *run))
    return [min(own, key=lambda figures: figures["seconds"]) for own in turns]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--against", metavar="COMMIT", help="to look for a regression")
    parser.add_argument("--cases", nargs="+", choices=PANEL, default=list(PANEL))
    args, here = parser.parse_args(), Path(__file__).resolve().parents[1]
    compared = [f"{args.against}, s", "ratio"] if args.against else []
    header("case", "orbitals", "bound", "steps", "s", "auto / best solver", *compared)
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        if args.against:
            check_out(args.against, Path(scratch))
        for name in args.cases:
            integrals = save_integrals(ham := hamiltonian(name, args.data), Path(scratch))
            # The real jobs are too large for the interior-point method.
            solvers = ("admm", "ipm") if name in HARD_CASES else ()
            runs = [(here, solver) for solver in ("auto", *solvers)]
            runs += [(Path(scratch), "auto")] * bool(args.against)
            ours, *others = fastest_of_turns(integrals, runs)
            compared = []
            if args.against:
                earlier = others.pop()
                assert abs(ours["bound"] - earlier["bound"]) < 5e-5
                ratios.append(earlier["seconds"] / ours["seconds"])
                compared = [f"{earlier['seconds']:.2f}", f"{ratios[-1]:.2f}"]
            fixed = [figures["seconds"] for figures in others]
            best = f"{ours['seconds'] / min(fixed):.2f}" if fixed else ""
            figures = f"{ours['bound']:.5f}", ours["steps"], f"{ours['seconds']:.2f}"
            row(name, ham.norb, *figures, best, *compared)
    if ratios:
        print(f"\ngeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}")
