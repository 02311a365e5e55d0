"""Bounds for large Hubbard lattices and the electron gas, each in a fresh process."""

from __future__ import annotations

import argparse
import json
import math
import warnings
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import openfermion
from common import header, isolated, megabytes, row, timed

import openfermion_sos
import pyscf_sos
from pyscf_sos.relaxation.momentum import frame

THREE_INDEX = "dqg+t1+t2'"
#: For each lattice, its bonds as (site, site in the other cell, step to that cell).
BONDS = {
    "ring": [(0, 0, (1,))],
    "square": [(0, 0, (1, 0)), (0, 0, (0, 1))],
    "triangular": [(0, 0, (1, 0)), (0, 0, (0, 1)), (0, 0, (1, 1))],
    "honeycomb": [(0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1))],
    "cubic": [(0, 0, (1, 0, 0)), (0, 0, (0, 1, 0)), (0, 0, (0, 0, 1))],
}
#: VarBench's energies for 8×8 by electrons and U (Wu et al., arXiv:2302.04919).
VARIATIONAL = {(64, 4): -54.986, (64, 8): -33.574, (56, 4): -64.553, (56, 8): -47.954}
AFQMC = {(64, 4): -55.063, (64, 8): -33.642}


@dataclass(frozen=True)
class Hubbard:
    kind: str
    shape: tuple[int, ...]
    u: float
    electrons: int

    def __str__(self) -> str:
        return f"{self.kind} {'×'.join(map(str, self.shape))}, U = {self.u:g}, {self.electrons}e"

    def operator(self) -> openfermion.FermionOperator:
        bonds = BONDS[self.kind]
        bands = 1 + max(max(a, b) for a, b, _ in bonds)
        sites = np.arange(math.prod(self.shape) * bands).reshape(*self.shape, bands)
        pairs = [
            (int(sites[cell][a]), int(sites[tuple(np.add(cell, step) % self.shape)][b]))
            for cell, (a, b, step) in product(np.ndindex(*self.shape), bonds)
        ]
        return openfermion_sos.lattice.hubbard(pairs, 1.0, self.u)


@dataclass(frozen=True)
class Gas:
    """In a cube, with the plane waves up to a squared momentum, and no Madelung constant."""

    rs: float
    cutoff: int
    electrons: int = 14

    def __str__(self) -> str:
        return f"gas, r_s = {self.rs:g}, {len(self._momenta())} waves"

    def _momenta(self) -> Any:
        cube = np.array(list(product(range(-4, 5), repeat=3)))
        return cube[np.square(cube).sum(axis=1) <= self.cutoff]

    def operator(self) -> pyscf_sos.Hamiltonian:
        momenta, side = self._momenta(), self.rs * (4 * np.pi * self.electrons / 3) ** (1 / 3)
        squares = np.square(momenta[:, None] - momenta).sum(axis=-1)
        coulomb = (squares > 0) / (np.pi * side * np.maximum(squares, 1))
        kinetic = 0.5 * (2 * np.pi / side) ** 2 * np.square(momenta).sum(axis=1)
        eri = np.broadcast_to(coulomb[:, :, None], (len(momenta),) * 3)
        return pyscf_sos.Hamiltonian.from_momenta(kinetic, eri, momenta)


@dataclass(frozen=True)
class Run:
    model: Hubbard | Gas
    algebra: str
    conv_tol: float
    max_time: float | None = None
    signs_only: bool = False

    def __str__(self) -> str:
        return f"{self.model}, {self.algebra}" + ", signs only" * self.signs_only


def square(side: int, u: float, electrons: int) -> Hubbard:
    return Hubbard("square", (side, side), u, electrons)


def eight_by_eight(couplings: tuple[int, ...], algebra: str) -> list[Run]:
    """To 2e-4 a site."""
    return [Run(square(8, u, n), algebra, 64 * 2e-4, 570) for n in (64, 56) for u in couplings]


PANEL = [
    Hubbard("ring", (30,), 4, 26),
    Hubbard("square", (5, 5), 6, 22),
    Hubbard("square", (4, 8), 8, 28),
    Hubbard("triangular", (5, 6), 8, 30),
    Hubbard("honeycomb", (3, 4), 4, 24),
    Hubbard("cubic", (3, 3, 3), 4, 20),
    Gas(2, 4),
]
GROUPS = {
    "small": [
        Run(square(8, 8, 64), "dqg", 1e-3),
        Run(square(6, 4, 36), THREE_INDEX, 1e-3, 36),
        *eight_by_eight((4, 8), THREE_INDEX),
    ],
    "gas": [Run(Gas(rs, 5), THREE_INDEX, 1e-3, 280) for rs in (1, 2, 5)],
    "large": [
        Run(square(12, 4, 116), "dqg", 144 * 2e-4, 870),
        Run(square(16, 4, 224), "dqg", 256 * 2e-4, 1100),
    ],
    "largest": [
        Run(Gas(2, 8), THREE_INDEX, 1e-3, 280),
        Run(square(12, 4, 116), THREE_INDEX, 144 * 2e-4, 3400),
    ],
    "panel": [Run(model, "dqg", 1e-3, None, plain) for model in PANEL for plain in (False, True)],
    "curve": [*eight_by_eight((2, 4, 6, 8), "dqg"), *eight_by_eight((2, 6), THREE_INDEX)],
}


def measure(run: Run) -> dict[str, Any]:
    warnings.filterwarnings("ignore", "not converged")
    if run.signs_only:
        frame.FEWEST_ORBITALS = 10**6
    operator, electrons = run.model.operator(), run.model.electrons
    about = operator, run.algebra, (electrons // 2,) * 2, "spin", run.conv_tol
    found, seconds = timed(lambda: openfermion_sos.decompose(*about, max_time=run.max_time))
    names = ("e_sos", "e_v2rdm", "violation", "status", "iterations")
    figures = {name: getattr(found.result, name) for name in names}
    return figures | {"seconds": seconds, "peak": megabytes()}


def plot(results: dict[str, dict[str, Any]], path: Path) -> None:
    import matplotlib.pyplot as plt

    cosines, couplings = np.cos(2 * np.pi * np.arange(8) / 8), (2, 4, 6, 8)
    levels = np.sort(-2 * np.add.outer(cosines, cosines), axis=None)
    figure, panels = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained", sharey=True)
    for axes, electrons in zip(panels, (64, 56)):
        free = 2 * levels[: electrons // 2].sum()
        for algebra, style in ((THREE_INDEX, "o-"), ("dqg", "s--")):
            runs = (Run(square(8, u, electrons), algebra, 0.0) for u in couplings)
            bounds = np.array([free, *(results[str(run)]["e_sos"] for run in runs)]) / 64
            axes.plot((0, *couplings), bounds, style, markersize=4, label=f"proven: {algebra}")
        for name, values, marker in (("variational", VARIATIONAL, "v"), ("AFQMC", AFQMC, "+")):
            if points := [(u, e / 64) for (n, u), e in values.items() if n == electrons]:
                style = {"markerfacecolor": "none", "markersize": 9}
                axes.plot(*zip(*points), "k" + marker, label=f"published: {name}", **style)
        axes.set(title=f"8×8 Hubbard model, {electrons} electrons", xlabel="U / t")
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("energy a site / t")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+", choices=GROUPS)
    parser.add_argument("--record", type=Path, default=Path("momentum.json"), help="keeps runs")
    parser.add_argument("--plot", type=Path, help="draw the groups 'small' and 'curve'")
    args = parser.parse_args()
    results = json.loads(args.record.read_text()) if args.record.exists() else {}
    header("case", "bound", "v2RDM less bound", "violation", "status", "steps", "s", "peak MB")
    for run in (run for group in args.groups for run in GROUPS[group]):
        if str(run) not in results:
            results[str(run)] = isolated(measure, run)
            args.record.write_text(json.dumps(results))
        own = results[str(run)]
        row(
            *(run, f"{own['e_sos']:.4f}", f"{own['e_v2rdm'] - own['e_sos']:.1e}"),
            *(f"{own['violation']:.0e}", own["status"], own["iterations"]),
            *(f"{own['seconds']:.1f}", f"{own['peak']:.0f}"),
        )
    if args.plot is not None:
        plot(results, args.plot)
