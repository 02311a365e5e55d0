"""Each estimate of a fit's energy error beside the true one, on systems with FCI."""

from __future__ import annotations

import argparse
import warnings

from common import NITROGEN, WATER, chain, header, molecule, row

from openfermion_sos import fit_dfthc

CASES = {
    "H2O": lambda: molecule(WATER),
    "N2": lambda: molecule(NITROGEN),
    "stretched N2": lambda: molecule("N 0 0 0; N 0 0 2.0"),
    "H10 chain": lambda: molecule(chain(10, 1.2)),
    "OH, 6-31G": lambda: molecule("O 0 0 0; H 0 0 0.97", "6-31g", spin=1, symmetry="C2v"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=float, nargs="+", default=[0.1, 0.02])
    parser.add_argument("--max-cycle", type=int, default=5000)
    args = parser.parse_args()
    header("case", "limit", "FCI, mHa", "dqg+t2", "dqg", "CCSD(T)", "bound")
    for name, make in CASES.items():
        for limit in args.limits:
            fit = fit_dfthc(make(), None, limit, max_cycle=args.max_cycle, verbose=False)
            cells = []
            for method in ("fci", "dqg+t2", "dqg", "ccsd(t)"):
                with warnings.catch_warnings(record=True) as doubts:
                    warnings.simplefilter("always", RuntimeWarning)
                    error = fit.estimate_error(method)
                cells.append(f"{1e3 * error:.2f}" + " (unconverged)" * bool(doubts))
            row(name, limit, *cells, f"{1e3 * fit.energy_error_bound:.0f}")
