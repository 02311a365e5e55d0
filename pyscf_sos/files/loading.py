"""Opens a proof of any kind."""

from __future__ import annotations

import math
import os

from pyscf_sos.certificate import Certificate
from pyscf_sos.files import bracket_file, interval_file
from pyscf_sos.files.certificate_file import opened
from pyscf_sos.interval import Interval
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.proofs.gap import Gap
from pyscf_sos.verifier.effort import Effort

AnyProof = Certificate | Bracket | Gap | Interval


def load(path: str | os.PathLike[str], *, max_memory: float | None = None) -> AnyProof:
    """Read a saved certificate, bracket, gap or interval. It is only a claim until ``verify()``.

    Raises:
        ValueError: if the file is damaged, of another kind, or of a newer format.
        MemoryLimitError: if its arrays exceed ``max_memory`` MB, or the machine's memory.
    """
    return load_within(path, max_memory)[0]


def load_within(
    path: str | os.PathLike[str], max_memory: float | None, max_work: float = math.inf
) -> tuple[AnyProof, Effort]:
    """The proof, and what reading it took."""
    with opened(path, max_memory, max_work) as (loader, file):
        proof: AnyProof
        if (kind := loader.kind(file)) == interval_file.FORMAT:
            proof = interval_file.read(loader, file)
        elif kind in (bracket_file.BRACKET, bracket_file.GAP):
            proof = bracket_file.read(loader, file, kind)
        else:
            proof = loader.certificate(file)
        return proof, loader.effort
