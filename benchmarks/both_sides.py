"""The error against time, for our lower bound and for block2's upper bound."""

from __future__ import annotations

import argparse
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from common import Enough, header, isolated, measured_solve, row
from three_index import ALGEBRA, SYSTEMS, hamiltonian

from pyscf_sos.variational.dmrg.run import Run
from pyscf_sos.variational.upper import upper_bound

CASES = ("pentacene singlet", "Fe2S2")
_LIMITS, _DMRG_SECONDS = (1, 2, 3, 5, 8, 15, 30, 60, 120), 150
Curve = list[tuple[float, float]]


def lower(name: str, data: Path, limit: float) -> tuple[float, float]:
    figures = measured_solve(hamiltonian(name, data), ALGEBRA, max_time=limit)
    return figures["seconds"], figures["e_sos"]


def upper(name: str, data: Path) -> Curve:
    """block2's own energy after each pair of sweeps that lowers it, without our check."""
    ham, curve, advance = hamiltonian(name, data), Curve(), Run.advance

    def recorded(*arguments: Any) -> Any:
        state = advance(*arguments)
        if state is not None and (not curve or state.energy < curve[-1][1]):
            curve.append((time.perf_counter() - start, state.energy))
        if time.perf_counter() > start + _DMRG_SECONDS:
            raise Enough
        return state

    Run.advance, start = recorded, time.perf_counter()
    with suppress(Enough):
        upper_bound(ham, "spin", "dmrg", bond_dim=500, max_memory=16000)
    return curve


def plot(curves: dict[str, dict[str, Curve]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained", sharey=True)
    for axes, (name, sides) in zip(panels, curves.items()):
        for label, curve in sides.items():
            seconds, energies = zip(*sorted(curve))
            errors = [1e3 * (energy - SYSTEMS[name].best_known) for energy in energies]
            axes.plot(seconds, errors, "o-", markersize=4, label=label)
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        axes.set(xscale="log", xlabel="seconds on two cores", title=name, ylim=(-300, 300))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("energy − best known energy (mHa)")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--record", type=Path, default=Path("both_sides.json"), help="is reused")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    curves = json.loads(args.record.read_text()) if args.record.exists() else {}
    for name in (name for name in CASES if name not in curves):
        curves[name] = {
            "block2's upper bound": isolated(upper, name, args.data),
            "our lower bound": [isolated(lower, name, args.data, limit) for limit in _LIMITS],
        }
        args.record.write_text(json.dumps(curves))
    header("system", "side", "s", "less the best known, mHa")
    for name, sides in curves.items():
        for label, curve in sides.items():
            for seconds, energy in curve:
                row(
                    name,
                    label,
                    f"{seconds:.1f}",
                    f"{1e3 * (energy - SYSTEMS[name].best_known):.2f}",
                )
    if args.plot is not None:
        plot(curves, args.plot)
