"""A factor for each block of a program, then one for each factored block, in one real vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_sos.sdp.program import Program
from pyscf_sos.typing import Array


@dataclass(frozen=True)
class Shapes:
    """The rows and columns of the factors. ``parts`` are the real numbers in an element."""

    sizes: tuple[int, ...]
    ranks: tuple[int, ...]
    parts: int

    @classmethod
    def of(cls, program: Program, ranks: Sequence[int]) -> Shapes:
        """With too few ``ranks``, the first factors have no columns."""
        sizes = (*program.cone.sizes.tolist(), *(block.size for block in program.factored))
        return cls(sizes, (0,) * (len(sizes) - len(ranks)) + tuple(ranks), program.cone.parts)

    @cached_property
    def starts(self) -> Array:
        """Those of the factors, and the end of the last, in elements."""
        return np.append(0, np.cumsum(np.multiply(self.sizes, self.ranks)))

    @property
    def length(self) -> int:
        return self.parts * int(self.starts[-1])

    @cached_property
    def widths(self) -> Array:
        """The real numbers in each row of each factor."""
        return self.parts * np.repeat(self.ranks, self.sizes)

    @cached_property
    def rows(self) -> Array:
        """Where each of those rows begins."""
        return np.cumsum(self.widths) - self.widths

    def split(self, flat: Array) -> list[Array]:
        elements, starts = flat.view(kind_of(flat.dtype, self.parts)), self.starts.tolist()
        return [
            elements[start : start + size * rank].reshape(size, rank)
            for start, size, rank in zip(starts, self.sizes, self.ranks)
        ]


def joined(factors: Sequence[Array]) -> Array:
    flat = np.concatenate([factor.ravel() for factor in factors])
    return flat.view(flat.real.dtype)


def kind_of(dtype: type | np.dtype, parts: int) -> np.dtype:
    """The type of the elements whose real and imaginary parts are of this one."""
    return np.result_type(dtype, np.complex64 if parts == 2 else np.float32)


def squares(array: Array) -> Array:
    return array.real**2 + array.imag**2 if np.iscomplexobj(array) else np.square(array)
