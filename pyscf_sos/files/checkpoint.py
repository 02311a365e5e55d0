"""A solver's state on disk."""

from __future__ import annotations

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyscf_sos.files.hdf5_output import writing_hdf5
from pyscf_sos.typing import Array

Datasets = dict[str, Any]

FORMAT = "pyscf-sos checkpoint"
#: Version 2 added the dataset ``frame``, and one without it has the layout of version 1. Since
#: version 3, a three-index run begins with the reduced program of ``dqg``.
VERSION = 3


class Checkpoint:
    """Reads and writes the state of the job that ``signature`` identifies.

    The signature is compared up to rounding, since integrals that are computed again differ in
    their last bits. ``settings`` names what else it covers.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        signature: Array,
        attached: Datasets,
        settings: str = "algebra or sector",
    ) -> None:
        self.path = Path(path)
        self._signature, self._settings = signature, settings
        self._attached = {name: value for name, value in attached.items() if value is not None}
        self._failing = False

    def write(self, state: Datasets) -> None:
        """Replace the file, unless another job has taken the path. A failure is a warning."""
        try:
            with writing_hdf5(self.path) as file:
                file.attrs.update(format=FORMAT, version=VERSION, signature=self._signature)
                for name, value in (state | self._attached).items():
                    file[name] = value
                self._check_owner()
            self._failing = False
        except (OSError, ValueError) as error:
            if not self._failing:
                cause = getattr(error, "strerror", None) or error
                message = f"the checkpoint {self.path} was not written ({cause}); the run goes on"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            self._failing = True

    def read(self) -> Datasets | None:
        """The stored state, or ``None`` if there is no file. Another job's file is refused."""
        if not self.path.exists():
            return None
        try:
            with h5py.File(self.path, "r") as file:
                self._check(file.attrs)
                # NumPy's scalars would promote the arrays of single precision that they meet.
                return {name: one[()] if one.ndim else one[()].item() for name, one in file.items()}
        except OSError as error:
            raise ValueError(f"{self.path} is no checkpoint, or a damaged one") from error

    def _check_owner(self) -> None:
        with suppress(OSError), h5py.File(self.path, "r") as file:
            self._check(file.attrs)

    def _check(self, attributes: Any) -> None:
        if attributes.get("format") != FORMAT:
            raise ValueError(f"{self.path} is no checkpoint; choose another path")
        if attributes["version"] > VERSION:
            raise ValueError(f"{self.path} was written by a newer pyscf-sos")
        stored = attributes["signature"]
        # The first array sets the scale, for the sums of the others that may be zero.
        scale = min(1.0, abs(self._signature[1]))
        if stored.shape != self._signature.shape or not np.allclose(
            stored, self._signature, rtol=1e-8, atol=1e-8 * scale
        ):
            raise ValueError(
                f"{self.path} is the checkpoint of another Hamiltonian, other orbitals, or "
                f"another {self._settings}; remove it or choose another path"
            )


def read_attachment(path: str | os.PathLike[str], name: str = "attachment") -> Array | None:
    """An array that was attached to a checkpoint. ``read`` reports a damaged file."""
    with suppress(OSError, KeyError), h5py.File(path, "r") as file:
        return file[name][()]
    return None


def read_attachments(path: str | os.PathLike[str], *prefixes: str) -> Datasets:
    """Those whose names begin so."""
    with suppress(OSError, KeyError), h5py.File(path, "r") as file:
        return {name: file[name][()] for name in file if name.startswith(prefixes)}
    return {}


def signature_length(path: str | os.PathLike[str]) -> int | None:
    """How many arrays the signature of a checkpoint covers. ``read`` reports a damaged file."""
    with suppress(OSError, KeyError, TypeError), h5py.File(path, "r") as file:
        return len(file.attrs["signature"]) // 2
    return None


def signature(*arrays: Array | float) -> Array:
    """The size of each array, and a weighted sum that changes with any of its elements."""
    flat = [np.ravel(array) for array in arrays]
    return np.array([(len(v), v @ np.cos(np.arange(len(v)))) for v in flat]).ravel()
