"""The density matrices of a result, as a NumPy archive."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np

from pyscf_sos.errors import NotDeterminedError
from pyscf_sos.files.atomic import replacing
from pyscf_sos.result import Result


def save_rdms(result: Result, path: str | os.PathLike[str]) -> None:
    """Write those that the algebra determines."""
    arrays: dict[str, Any] = {"rdm1": result.make_rdm1()}
    with suppress(NotDeterminedError):
        arrays["rdm1s"] = result.make_rdm1s()
        arrays["rdm2"], arrays["rdm2s"] = result.make_rdm12()[1], result.make_rdm12s()[1]
    with replacing(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, **arrays)
