"""Fitted generators beside those of others, and their Toffolis against the error allowed."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from common import FEMOCO_DMRG, femoco, header, row

from openfermion_sos import estimate_cost, fit_dfthc
from pyscf_sos import Hamiltonian


@dataclass(frozen=True, kw_only=True)
class OtherFit:
    """Somebody else's fit, with the Toffolis that they published and those at our energy."""

    authors: str
    frobenius_error: float
    published: float
    repriced: float | None = None


@dataclass(frozen=True, kw_only=True)
class System:
    """``other`` sets the limit on the error, and ``curve`` has further limits to plot."""

    file: str | None
    energy: float
    seconds: float
    bits: tuple[int, int] = (15, 15)
    other: OtherFit | None = None
    curve: tuple[float, ...] = ()


SYSTEMS = {
    "FeMoco-54": System(
        file=None,
        energy=FEMOCO_DMRG,
        seconds=1440,
        bits=(16, 9),
        # Their count is at the Hartree-Fock energy. The error is our recomputation.
        other=OtherFit(
            authors="Low et al.", frobenius_error=0.238, published=3.41e8, repriced=3.14e8
        ),
        curve=(0.1, 0.16, 0.35),
    ),
    "Fe2S2": System(
        file="fe2s2.fcidump",
        energy=-116.6055156,
        seconds=290,
        bits=(15, 11),
        other=OtherFit(authors="dfthcbe", frobenius_error=0.0182, published=3.52e7),
        curve=(0.008, 0.04, 0.08),
    ),
    "pentacene": System(file="pentacene_singlet.fcidump", energy=-841.61525, seconds=120),
    "Cr2": System(file="cr2.fcidump.gz", energy=-2086.401851, seconds=180),
}
#: The share of a system's time that a point of its curve has.
CURVE_SHARE = 1 / 8
CAVEAT = "Equal norms are not equal energy errors."


def measure(system: System, data: Path, curve_limit: float | None) -> dict[str, Any]:
    ham = femoco() if system.file is None else Hamiltonian.from_fcidump(data / system.file)
    bits = dict(zip(("rotation_bits", "coefficient_bits"), system.bits))
    limit = curve_limit or (system.other and system.other.frobenius_error)
    seconds = system.seconds * (CURVE_SHARE if curve_limit else 1)
    fit = fit_dfthc(ham, system.energy, limit, max_time=seconds, **bits)
    fit.decomposition.certificate.verify(fit.hamiltonian)
    figures = asdict(estimate_cost(fit.decomposition, system.energy, **bits))
    figures |= {name: getattr(fit, name) for name in ("frobenius_error", "seconds", "status")}
    if curve_limit is None:
        figures |= {"ccsd(t)": fit.estimate_error("ccsd(t)"), "bound": fit.energy_error_bound}
        if fit.energy_error_method == "dqg+t2":
            figures["dqg+t2"] = fit.energy_error
    return figures


def tabulate(runs: dict[str, dict[str, Any]]) -> None:
    formats = {
        **{"shape": "", "frobenius_error": ".4f", "normalization": ".2f", "gap": ".3f"},
        **{"lambda_eff": ".2f", "toffolis": ".3g", "logical_qubits": "d", "physical_qubits": ".2g"},
        **{"run_time": ".0f", "table_error": ".1e", "ccsd(t)": ".1e", "dqg+t2": ".1e"},
        **{"bound": ".2g", "seconds": ".0f", "status": ""},
    }
    header("system", *formats)
    for name, run in runs.items():
        row(name, *(format(run[key], spec) if key in run else "" for key, spec in formats.items()))


def plot(runs: dict[str, dict[str, Any]], path: Path) -> None:
    import matplotlib.pyplot as plt

    shown = {name: system for name, system in SYSTEMS.items() if system.other}
    figure, panels = plt.subplots(1, len(shown), figsize=(9, 4.6), layout="constrained")
    for axes, (name, system) in zip(panels, shown.items()):
        own = [run for key, run in runs.items() if key.startswith(name)]
        points = sorted((run["frobenius_error"], run["toffolis"]) for run in own)
        axes.plot(*zip(*points), "o-", label="fit_dfthc, at the DMRG energy")
        _plot_other(axes, system.other)
        axes.set(title=name, ylabel="Toffolis for 1 mHa")
        axes.set_xlabel("Frobenius norm of the change in the integrals, Hartree")
        axes.set_xlim(left=0)
        axes.grid(alpha=0.25)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    figure.supxlabel(CAVEAT, fontsize="medium")
    figure.savefig(path, dpi=110)


def _plot_other(axes: Any, other: OtherFit) -> None:
    def star(toffolis: float, label: str, **style: str) -> None:
        label += f": {toffolis:.2e}".replace("e+0", "e")
        axes.plot(other.frobenius_error, toffolis, "k*", markersize=11, label=label, **style)

    if other.repriced is None:
        star(other.published, f"{other.authors}, published")
    else:
        star(other.published, f"{other.authors}, published, at the Hartree-Fock energy")
        star(other.repriced, "their fit, repriced by us at the DMRG energy", markerfacecolor="w")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--record", type=Path, default=Path("dfthc_fit.json"), help="keeps runs")
    parser.add_argument("--plot", type=Path, help="add the short runs of the curves, and draw them")
    args = parser.parse_args()
    runs = json.loads(args.record.read_text()) if args.record.exists() else {}
    for name in args.systems:
        for limit in (None, *(SYSTEMS[name].curve if args.plot else ())):
            if (key := name if limit is None else f"{name} at {limit}") not in runs:
                runs[key] = measure(SYSTEMS[name], args.data, limit)
                args.record.write_text(json.dumps(runs))
    tabulate(runs)
    if args.plot is not None:
        plot(runs, args.plot)
