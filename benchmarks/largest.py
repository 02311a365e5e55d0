"""The time of a dqg/spin step and the peak memory, for a large singlet with no symmetry."""

from __future__ import annotations

import argparse
from unittest import mock

import numpy as np
from common import header, measured_solve, molecule, row, timed

from pyscf_sos.pipeline.named_algebras import estimate_megabytes
from pyscf_sos.pipeline.options import Options
from pyscf_sos.solvers.splitting.step import Splitting


def hydrogen_cluster(atoms: int) -> list[tuple[str, np.ndarray]]:
    """Points of a cubic grid of 1.6 Å, each moved at random."""
    grid = 1.6 * np.array(np.unravel_index(np.arange(atoms), (atoms, 4, 4))).T
    return [("H", at) for at in grid + np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", type=int, nargs="?", default=76)
    parser.add_argument("--steps", type=int, default=20)
    args = parser.parse_args()
    ham = molecule(hydrogen_cluster(args.orbitals), symmetry=False)
    estimate, step, seconds = estimate_megabytes(ham, Options()), Splitting.step, []

    def timed_step(splitting: Splitting) -> None:
        seconds.append(timed(lambda: step(splitting))[1])

    # A step limit would shorten the stages, which then would not fill the history.
    with (
        mock.patch.object(Splitting, "step", timed_step),
        mock.patch("pyscf_sos.control.budget.Budget.steps_left", lambda *_: 1e9),
    ):
        figures = measured_solve(ham, max_cycle=args.steps)
    header("orbitals", "steps", "s a step", "s in all", "peak MB", "estimated MB")
    row(
        *(ham.norb, len(seconds), f"{np.median(seconds):.1f}", f"{figures['seconds']:.0f}"),
        *(f"{figures['peak']:.0f}", f"{estimate:.0f}"),
    )
