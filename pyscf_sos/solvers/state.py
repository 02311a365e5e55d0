"""What a solver needs to continue, in a later solve or from a checkpoint."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import ClassVar, Self

from pyscf_sos.files.checkpoint import Datasets


@dataclass(frozen=True, eq=False, kw_only=True)
class SolverState:
    """Each solver derives a record of arrays and numbers.

    A checkpoint stores a field as ``prefix_field``, so both names are part of its format.
    """

    prefix: ClassVar[str]

    def afresh(self) -> Self:
        """The start for another objective, whose schedule begins anew."""
        return self

    def datasets(self) -> Datasets:
        return {f"{self.prefix}_{name}": value for name, value in vars(self).items()}

    @classmethod
    def from_datasets(cls, stored: Datasets) -> Self | None:
        """The state, or ``None`` if another solver wrote these."""
        keys = {field.name: f"{cls.prefix}_{field.name}" for field in fields(cls)}
        found = {name: stored[key] for name, key in keys.items() if key in stored}
        return cls(**found) if found else None
