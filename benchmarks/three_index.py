"""The low-rank method on systems beyond FCI: verified bounds, and their errors against time."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common import FEMOCO_DMRG, femoco, header, hubbard, isolated, measured_solve, molecule, row

from pyscf_sos import Hamiltonian, Progress

ALGEBRA = "dqg+t1+t2'"
#: The geometry of Olsen et al., J. Chem. Phys. 104, 8007 (1996).
OLSEN_WATER = "O 0 0 -0.004762593; H 0 0.80184233 -0.56034447; H 0 -0.80184233 -0.56034447"


@dataclass(frozen=True, kw_only=True)
class System:
    """``source`` is a file in the data directory, or makes the Hamiltonian."""

    source: str | Callable[[], Hamiltonian]
    best_known: float
    seconds: float
    megabytes: float = 4000


SYSTEMS = {
    "Fe2S2": System(source="fe2s2.fcidump", best_known=-116.6055156, seconds=60),
    "pentacene singlet": System(
        source="pentacene_singlet.fcidump", best_known=-841.617517, seconds=15
    ),
    "pentacene triplet": System(
        source="pentacene_triplet.fcidump", best_known=-841.572083, seconds=30
    ),
    "H2O": System(
        source=lambda: molecule(OLSEN_WATER, "cc-pvdz"), best_known=-76.2418601, seconds=30
    ),
    "4×4 Hubbard": System(source=lambda: hubbard(4, 4, 8.0, 16), best_known=-8.468875, seconds=10),
    "Cr2": System(source="cr2.fcidump.gz", best_known=-2086.401851, seconds=60),
    "Mn(salen)": System(source="mn_salen.fcidump.gz", best_known=-2251.798414, seconds=60),
    "FeMoco-54": System(source=femoco, best_known=FEMOCO_DMRG, seconds=3500, megabytes=12000),
}


def hamiltonian(name: str, data: Path) -> Hamiltonian:
    source = SYSTEMS[name].source
    return Hamiltonian.from_fcidump(data / source) if isinstance(source, str) else source()


def measure(
    name: str, data: Path, seconds: float | None, checkpoints: Path | None
) -> dict[str, Any]:
    system, history, ham = SYSTEMS[name], [(0.0, -float("inf"))], hamiltonian(name, data)

    def note(progress: Progress) -> None:
        print(progress, file=sys.stderr)
        if progress.bound > history[-1][1]:
            history.append((progress.seconds, progress.bound))

    limits = {"max_time": seconds or system.seconds, "max_memory": system.megabytes}
    checkpoint = checkpoints and checkpoints / f"{name}.h5"
    figures = measured_solve(ham, ALGEBRA, callback=note, checkpoint=checkpoint, **limits)
    return {
        **figures,
        "norb": ham.norb,
        "history": [*history[1:], (figures["seconds"], figures["e_sos"])],
    }


def plot(runs: dict[str, dict[str, Any]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(9, 4.2), layout="constrained")
    for name, run in runs.items():
        seconds, bounds = zip(*run["history"])
        gaps = [SYSTEMS[name].best_known - bound for bound in bounds]
        (line,) = axes.step(seconds, gaps, where="post", label=name)
        axes.plot(seconds[-1], gaps[-1], "o", color=line.get_color())
    axes.axhline(
        116.887 + SYSTEMS["Fe2S2"].best_known,
        color="black",
        linestyle=":",
        label="Fe2S2, the paper's bound",
    )
    axes.set(
        xscale="log", yscale="log", xlim=(0.8, None), ylim=(5e-4, 4), xlabel="seconds on two cores"
    )
    axes.set_ylabel("best known energy − certified bound (Hartree, or t)")
    figure.legend(loc="outside right center", frameon=False)
    axes.grid(alpha=0.25)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--seconds", type=float, help="in place of each system's own limit")
    parser.add_argument(
        "--record", type=Path, default=Path("three_index.json"), help="keeps the runs"
    )
    parser.add_argument("--checkpoints", type=Path, help="a directory to keep them in")
    parser.add_argument("--plot", type=Path, help="draw all recorded runs into this file")
    args = parser.parse_args()
    runs = json.loads(args.record.read_text()) if args.record.exists() else {}
    for name in args.systems:
        runs[name] = isolated(measure, name, args.data, args.seconds, args.checkpoints)
        args.record.write_text(json.dumps(runs))
    runs = {name: runs[name] for name in SYSTEMS if name in runs}
    header(
        "system", "orbitals", "bound", "below the best known", "violation", "steps", "s", "peak MB"
    )
    for name, run in runs.items():
        gap = SYSTEMS[name].best_known - run["e_sos"]
        row(
            *(name, run["norb"], f"{run['e_sos']:.5f}", f"{gap:.4f}", f"{run['violation']:.0e}"),
            *(run["iterations"], f"{run['seconds']:.0f}", f"{run['peak']:.0f}"),
        )
    if args.plot is not None:
        plot(runs, args.plot)
