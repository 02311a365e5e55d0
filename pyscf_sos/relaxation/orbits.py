"""A point group permutes the charges. One block then stands for all in its orbit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.relaxation.charges import Charges, numbered
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class Orbits:
    """For each of some words, the orbit of its charge.

    Attributes:
        element: the first map that takes it to the lowest charge there. That is 0 for the lowest.
        size: the number of charges there.
    """

    element: Array
    size: Array


def orbits_of(ladders: Array, charges: Charges, symmetry: Symmetry) -> Orbits:
    """The words are rows, as in a table of polynomials."""
    _, first, kind = np.unique(numbered(charges.of_words(ladders)), True, True)
    words = ladders[first]
    images = np.where(words < 0, -1, 4 * symmetry.images[:, words >> 2] + (words & 3))
    reached = numbered(charges.of_words(images.reshape(-1, words.shape[1]))).reshape(
        len(symmetry), -1
    )
    size = len(symmetry) // np.count_nonzero(reached == reached[0], axis=0)
    return Orbits(element=reached.argmin(axis=0)[kind], size=size[kind])
