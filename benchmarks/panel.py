"""dqg/spin with default settings on hard kinds of system, so that no tuning favours one kind."""

from __future__ import annotations

from functools import partial

from common import NITROGEN, WATER, chain, header, hubbard, molecule, row, timed

from pyscf_sos import solve

PANEL = {
    "stretched N2": lambda: molecule("N 0 0 0; N 0 0 2.0"),
    "stretched H12 chain": lambda: molecule(chain(12, 2.0)),
    "triplet O2": lambda: molecule("O 0 0 0; O 0 0 1.2", spin=2),
    "doublet OH, 6-31G": lambda: molecule("O 0 0 0; H 0 0 0.97", "6-31g", spin=1, symmetry="C2v"),
    "H2O, 6-31G, with core": lambda: molecule(WATER, "6-31g"),
    "localised H2O": lambda: molecule(WATER, localised=True),
    "localised N2": lambda: molecule(NITROGEN, localised=True),
    "doped Hubbard ring of 10, U = 4": lambda: hubbard(1, 10, 4, 8),
    "4×4 Hubbard, U = 8": lambda: hubbard(4, 4, 8, 16),
}

if __name__ == "__main__":
    header("case", "orbitals", "bound", "auto", "s", "admm alone", "s")
    for name, build in PANEL.items():
        ham, cells = build(), []
        runs = [timed(partial(solve, ham, solver=solver)) for solver in ("auto", "admm")]
        for result, seconds in runs:
            outcome = "" if result.converged else f", {result.status}"
            cells += [f"{result.iterations} steps, {result.solver}{outcome}", f"{seconds:.1f}"]
        row(name, ham.norb, f"{runs[0][0].e_sos:.6f}", *cells)
