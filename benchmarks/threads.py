"""Whole jobs on one thread and on all, and the serial share of a low-rank step for FeMoco."""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel
import three_index
from common import WATER, Enough, chain, femoco, header, hubbard, isolated, molecule, row, timed
from pyscf import lib
from threadpoolctl import threadpool_limits

from pyscf_sos import Hamiltonian, solve
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.solvers.lowrank.lagrangian import Lagrangian

_CUBIC = {"algebra": three_index.ALGEBRA}
_LOW_RANK = {**_CUBIC, "solver": "lowrank", "max_cycle": 700}
#: A case of the panel or of ``three_index.py``, or what makes the Hamiltonian, and the options.
JOBS: dict[str, tuple[str | Callable[[], Hamiltonian], dict[str, Any]]] = {
    **{
        f"{name}, dqg": (name, {})
        for name in (
            *("H2O, cc-pVDZ", "N2, cc-pVDZ", "OH, cc-pVDZ", "pentacene singlet"),
            *("pentacene triplet", "Cr2", "Fe2S2", "stretched H12 chain"),
        )
    },
    "8×8 Hubbard, dqg": (lambda: hubbard(8, 8, 8, 64), {"conv_tol": 1e-3}),
    **{
        f"{name}, three-index": (name, _LOW_RANK)
        for name in ("pentacene singlet", "pentacene triplet", "H2O", "Cr2", "Fe2S2", "Mn(salen)")
    },
    "6×6 Hubbard, three-index": (lambda: hubbard(6, 6, 4, 36), _LOW_RANK),
    "H2O, 6-31G, three-index": (lambda: molecule(WATER, "6-31g"), _CUBIC),
    "H8 chain, three-index": (lambda: molecule(chain(8)), _CUBIC),
}


def seconds(name: str, data: Path, threads: int) -> float:
    source, options = JOBS[name]
    if isinstance(source, str):
        ham = (panel if source in panel.PANEL else three_index).hamiltonian(source, data)
    else:
        ham = source()
    with threadpool_limits(threads):
        return timed(lambda: solve(ham, **options))[1]


def serial_share(first: int, last: int) -> tuple[float, float]:
    """Between two steps of an ascent on one thread: the seconds of each, and their serial share.

    Serial is all that is not handed to the workers. That includes the updates of the multiplier,
    the ranks, the preconditioner and the metric.
    """
    sums, shared = Counter[str](), [0.0]

    def sharing(method: Callable[..., Any]) -> Callable[..., Any]:
        def measured(*arguments: Any, **options: Any) -> Any:
            before, start = shared[0], time.perf_counter()
            result = method(*arguments, **options)
            shared[0] = before + time.perf_counter() - start
            return result

        return measured

    def counted(lagrangian: Lagrangian, step: Callable[..., None] = Lagrangian.step) -> None:
        if sums["steps"] in (first, last):
            sums["all"] = time.perf_counter() - sums["all"]
            sums["shared"] = shared[0] - sums["shared"]
        if sums["steps"] == last:
            raise Enough
        sums["steps"] += 1
        step(lagrangian)

    Workers.run, Workers.map, Lagrangian.step = sharing(Workers.run), sharing(Workers.map), counted
    try:
        with threadpool_limits(1):
            solve(femoco(), **_CUBIC, max_cycle=900, max_memory=12000)
    except Enough:
        return sums["all"] / (last - first), 1 - sums["shared"] / sums["all"]
    raise RuntimeError("the run ended early")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the directory of the FCIDUMP files")
    parser.add_argument("--jobs", nargs="*", choices=JOBS, default=list(JOBS))
    parser.add_argument("--turns", type=int, default=3, help="the quickest counts")
    parser.add_argument("--femoco", action="store_true", help="this takes a quarter of an hour")
    args, threads = parser.parse_args(), lib.num_threads()
    header("job", "one thread, s", f"{threads} threads, s", "ratio")
    for name in args.jobs:
        turns = [
            [isolated(seconds, name, args.data, count) for count in (1, threads)]
            for _ in range(args.turns)
        ]
        one, many = map(min, zip(*turns))
        row(name, f"{one:.1f}", f"{many:.1f}", f"{one / many:.2f}")
    if args.femoco:
        step, serial = isolated(serial_share, 91, 181)
        print(
            f"a step for FeMoco takes {step:.2f} s on one thread, of which {serial:.1%} is serial"
        )
        print(f"Amdahl's law predicts {1 / (serial + (1 - serial) / 32):.1f} times for 32 cores")
