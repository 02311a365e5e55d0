"""Sends a mean-field object to another process, whole."""

from __future__ import annotations

import io
import pickle
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import df, lib, scf


@dataclass(frozen=True)
class Parcel:
    """A pickled mean field, which any executor can carry."""

    content: bytes

    @classmethod
    def of(cls, mf: Any) -> Parcel | None:
        """The parcel, or ``None`` if the object holds something like a lambda."""
        stream = io.BytesIO()
        try:
            _Pickler(stream).dump(mf)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return cls(stream.getvalue())

    def open(self) -> Any:
        return pickle.loads(self.content)


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type) and "__name_mixin__" in vars(obj) and not _importable(obj):
            # Density fitting, X2C, Newton's method and solvents each make a class at run time.
            return lib.make_class, (obj.__bases__, obj.__name__)
        if isinstance(obj, (scf.hf.SCF, df.DF)):
            # PySCF drops stored integrals as a cache, but they may be the user's own.
            name = "_eri" if isinstance(obj, scf.hf.SCF) else "_cderi"
            if isinstance(integrals := getattr(obj, name), np.ndarray):
                state = obj.__getstate__(), name, integrals
                return object.__new__, (type(obj),), state, None, None, _restore
        return NotImplemented


def _importable(kind: type) -> bool:
    return getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind


def _restore(obj: Any, state: tuple[Any, str, Any]) -> None:
    attributes, name, integrals = state
    obj.__setstate__(attributes)
    setattr(obj, name, integrals)
