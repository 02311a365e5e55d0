"""The paper's iron-sulfur table, with the dqg bounds added."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path

from common import FEMOCO_DMRG, femoco, header, isolated, measured_solve, row

from pyscf_sos import Hamiltonian, Progress

PROGRAMS = ["spin-free/fock", "g-same-spin/fock", "dqg/fock", "dqg/spin"]


def show(name: str, progress: Progress) -> None:
    print(name, progress, file=sys.stderr, flush=True)


def tabulate(name: str, ham: Hamiltonian, upper: float, args: argparse.Namespace) -> None:
    reference = None
    for program in args.programs:
        loose = ham.norb > 30 and not program.startswith("spin-free")
        figures = isolated(
            *(measured_solve, ham, *program.split("/"), args.large_conv_tol if loose else 1e-5),
            max_time=args.max_time if program == args.programs[-1] else args.other_max_time,
            callback=partial(show, f"{name} {program}"),
        )
        gap = upper - figures["e_sos"]
        reference = reference or gap
        row(
            *(
                name,
                program,
                f"{figures['e_sos']:.6f}",
                f"{gap:.4f}",
                f"{(reference / gap) ** 0.5:.3f}",
            ),
            *(f"{figures['e_v2rdm'] - figures['e_sos']:.1e}", f"{figures['violation']:.0e}"),
            *(figures["status"], f"{figures['seconds']:.1f}", f"{figures['peak']:.0f}"),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fcidump", nargs=2, action="append", default=[], metavar=("PATH", "E_UPPER")
    )
    parser.add_argument("--no-femoco", action="store_true")
    parser.add_argument("--programs", nargs="+", default=PROGRAMS, metavar="ALGEBRA/SECTOR")
    parser.add_argument("--large-conv-tol", type=float, default=5e-3, help="beyond 30 orbitals")
    parser.add_argument("--max-time", type=float, default=3000, help="for the last program")
    parser.add_argument("--other-max-time", type=float, default=3000, help="for each other one")
    args = parser.parse_args()
    header(
        *("system", "program", "bound", "gap to DMRG", "ratio of roots"),
        *("e_v2rdm − bound", "violation", "status", "s", "peak MB"),
    )
    for path, upper in args.fcidump:
        tabulate(Path(path).stem, Hamiltonian.from_fcidump(path), float(upper), args)
    if not args.no_femoco:
        tabulate("FeMoco-54", femoco(), FEMOCO_DMRG, args)
