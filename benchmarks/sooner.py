"""The time to the verified three-index bound that another commit reaches in two minutes."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import check_out, header, row, run_in, save_integrals
from three_index import ALGEBRA, SYSTEMS, hamiltonian

CASES = ["pentacene singlet", "pentacene triplet", "Fe2S2", "Mn(salen)", "Cr2", "H2O"]
#: A bound counts as reached within this share of its distance from the best known energy.
_SLACK = 0.02
_LIMITS = (4, 6, 8, 11, 15, 20, 28, 40, 56, 80, 120)

_TIMER = """
import sys, time
import numpy as np
from pyscf_sos import Hamiltonian, solve
ham, start = Hamiltonian(**np.load(sys.argv[1])), time.perf_counter()
result = solve(ham, sys.argv[2], max_time=float(sys.argv[3]))
print(result.e_sos, time.perf_counter() - start)
"""


def measure(name: str, integrals: Path, checkout: Path, limit: float) -> tuple[float, float]:
    """The distance from the best known energy, and the seconds, in a new process."""
    bound, seconds = map(float, run_in(checkout, _TIMER, integrals, ALGEBRA, limit))
    return SYSTEMS[name].best_known - bound, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--against", metavar="COMMIT", required=True)
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=CASES)
    args, here, ratios = parser.parse_args(), Path(__file__).resolve().parents[1], []
    header("system", args.against, "s", "today", "s", "ratio")
    with tempfile.TemporaryDirectory() as scratch:
        earlier = check_out(args.against, Path(scratch))
        for name in args.systems:
            integrals = save_integrals(hamiltonian(name, args.data), Path(scratch))
            goal, then = measure(name, integrals, earlier, _LIMITS[-1])
            for limit in _LIMITS:
                distance, now = measure(name, integrals, here, limit)
                if reached := distance <= (1 + _SLACK) * goal:
                    break
            ratios.append(then / now if reached else np.nan)
            row(
                name,
                f"{goal:.5f}",
                f"{then:.0f}",
                f"{distance:.5f}",
                f"{now:.1f}",
                f"{ratios[-1]:.1f}",
            )
    print(f"\ngeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.1f}")
