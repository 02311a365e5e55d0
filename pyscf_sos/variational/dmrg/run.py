"""One run of block2 in one choice of orbitals, a stage at a time."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyscf import lib

from pyscf_sos.errors import MemoryLimitError
from pyscf_sos.variational.candidates import Candidate
from pyscf_sos.variational.dmrg.limits import REMEDY, reservable
from pyscf_sos.variational.dmrg.matrix_products import matrix_product
from pyscf_sos.variational.dmrg.settings import SETTINGS
from pyscf_sos.variational.dmrg.sites import Sites
from pyscf_sos.variational.dmrg.supervisor import OUTGREW, Ended, Supervised
from pyscf_sos.variational.pacing import Pacing
from pyscf_sos.variational.ritz import highest_ritz_value

_PROGRAM = Path(__file__).with_name("sweeps.py")
_LONGEST_WAIT = 60.0


@dataclass(frozen=True, kw_only=True)
class Stage:
    """Sweeps with the same settings. ``accuracy`` is their noise and Davidson's tolerance."""

    bond_dim: int
    accuracy: tuple[float, float]
    cutoff: float


class Run:
    """Its process lives until :meth:`close`."""

    def __init__(self, sites: Sites, max_memory: float) -> None:
        self.sites, level = sites, sites.level
        rotated = sites.integrals.rotated(sites.orbitals)
        # NumPy's BLAS has no work there, and would reserve memory for each thread.
        env = {"OPENBLAS_NUM_THREADS": "1"}
        self._process = Supervised(_PROGRAM, lib.param.TMPDIR, max_memory, env)
        kind = complex if rotated.parts > 1 else float
        job = {
            "h1s": rotated.h1s.astype(kind, copy=False),
            "eris": [eri.astype(kind, copy=False) for eri in rotated.distinct],
            "is_complex": kind is complex,
            "filling": sites.filling,
            "nelec": level.nelec,
            "pure": level.pure,
            "orbsym": rotated.orbsym.tolist(),
            "irrep": level.irrep,
            "root": level.root,
            # On the overlap with the first state. It has to exceed the gap.
            "penalty": 4 * rotated.norb * rotated.largest,
            # Each irrep multiplies the quantum numbers that the random start has to reach.
            "first_bond_dim": SETTINGS.first_bond_dim * len(set(rotated.orbsym.tolist())),
            "threads": lib.num_threads(),
            # Most of block2's arrays lie outside its stack.
            "stack_bytes": 1e6 * min(max_memory, reservable() / 3),
        }
        try:
            self._process.send(job)
        except BaseException:
            self.close()
            raise

    def advance(self, stage: Stage, pacing: Pacing, reserve: float) -> Candidate | None:
        """The states after the stage, or ``None`` if only the ``reserve`` of the time is left."""
        noise, tolerance = stage.accuracy
        arguments = {"n_sweeps": SETTINGS.sweeps, "bond_dims": [stage.bond_dim], "tol": 0.0}
        arguments |= {"noises": [noise], "thrds": [tolerance]}
        if noise:
            arguments["dav_max_iter"] = SETTINGS.davidson_steps
        self._process.send((stage.cutoff, arguments))
        answer = None
        while answer is None:
            if (left := pacing.seconds_left - reserve) <= 0:
                return None
            try:
                answer = self._process.receive(min(left, _LONGEST_WAIT))
            except Ended as ended:
                raise _failure(str(ended), stage.bond_dim) from None
        energy, states = highest_ritz_value(*np.array(answer[0])), matrix_product(answer[1])
        states = replace(states, orbitals=self.sites.orbitals[None])
        return Candidate(self.sites.integrals.energy(energy), states)

    def close(self) -> None:
        self._process.close()


def _failure(printed: str, bond_dim: int) -> Exception:
    """The cause comes before a C backtrace or after one of Python, so both are left out."""
    frame = re.compile(r"\s|$|Traceback|.*\[0x[0-9a-f]+\]|.*\+0x[0-9a-f]+")
    lines = [line for line in printed.splitlines() if not frame.match(line)]
    cause = "; ".join(lines if len(lines) < 7 else lines[:3] + lines[-3:])
    if OUTGREW in cause:
        return MemoryLimitError(f"block2 with bond_dim={bond_dim} was stopped: {cause}; {REMEDY}")
    if reservable() < math.inf:
        cause += "; it ran under a limit on memory (ulimit)"
    return RuntimeError(f"block2 failed with bond_dim={bond_dim}: {cause}")
