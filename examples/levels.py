"""A level diagram: the proven excitation energies of each irrep, beside FCI's."""

from __future__ import annotations

import argparse
from typing import Any

import matplotlib.pyplot as plt
from pyscf import gto
from pyscf.data.nist import HARTREE2EV

import pyscf_sos

MOLECULES = {
    "CH2": ("C 0 0 0; H 0 0.86 0.69; H 0 -0.86 0.69", "6-31g", 8, 6),
    "H2O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "6-31g", 8, 8),
    "O3": ("O 0 0 0; O 0 1.09 0.67; O 0 -1.09 0.67", "sto-3g", 9, 12),
}
IRREPS = ("B1", "A2", "B2")


def exact(mf: Any, ncas: int, nelecas: int, irrep: str) -> float:
    casci = mf.CASCI(ncas, nelecas).fix_spin_(shift=1.0, ss=0)
    casci.fcisolver.set(wfnsym=irrep, nroots=3)  # a single start can end in a higher state
    return casci.kernel()[0][0]


def draw(axes: Any, name: str, algebras: list[str]) -> None:
    atom, basis, *space = MOLECULES[name]
    mf = gto.M(atom=atom, basis=basis, symmetry=True, verbose=0).RHF().run()
    for algebra, colour in zip(algebras, ("lightsteelblue", "tab:orange")):
        ground = mf.SOS(*space, algebra=algebra, wfnsym="A1").bracket("fci")
        for place, irrep in enumerate(IRREPS):
            state = mf.SOS(*space, algebra=algebra, wfnsym=irrep)
            gap = pyscf_sos.bound_gap(ground, state, upper="fci")
            style = {"color": colour, "label": f"proven with {algebra}" * (not place)}
            axes.bar(place, HARTREE2EV * gap.width, 0.6, HARTREE2EV * gap.lower, **style)
            if state.ci.mixed and algebra == algebras[-1]:
                axes.text(place, HARTREE2EV * gap.lower, "mixture", ha="center", va="bottom")
    lowest, *levels = (HARTREE2EV * exact(mf, *space, irrep) for irrep in ("A1", *IRREPS))
    for place, level in enumerate(levels):
        ends = place - 0.45, place + 0.45
        axes.plot(ends, [level - lowest] * 2, "k", linewidth=0.5, label="FCI" * (not place))
    axes.set_xticks(range(len(IRREPS)), [f"$^1{irrep[0]}_{irrep[1]}$" for irrep in IRREPS])
    axes.use_sticky_edges = False
    axes.set(title=f"{name} ({space[1]}e, {space[0]}o)", ylim=(0, None))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecules", nargs="+", choices=MOLECULES, default=list(MOLECULES))
    parser.add_argument("--algebras", nargs="+", default=["dqg", "dqg+t2"])
    parser.add_argument("--output", default="levels.png")
    args = parser.parse_args()
    figure, (panels,) = plt.subplots(
        1, len(args.molecules), figsize=(9, 4.5), layout="constrained", squeeze=False
    )
    for panel, molecule in zip(panels, args.molecules):
        draw(panel, molecule, args.algebras)
    panels[0].set_ylabel("excitation energy from $^1A_1$ / eV")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(args.output, dpi=110)
