"""Tells rounding from a real difference between integrals that ought to be equal.

An orbital of a nearly dependent basis has coefficients of some size ``w ≫ 1``, and a transformed
integral errs by ``ε`` times the ``w`` of each of its orbitals. At PySCF's limit on dependence,
``w² = 1e6``, that is 1e-4. So the size of a difference cannot decide alone, and its pattern helps.
"""

from __future__ import annotations

import numpy as np

from pyscf_sos.typing import Array

#: Differences up to this share of a typical integral are rounding, whatever their pattern.
SLIGHT = 1e-6
#: Up to this they are rounding unless one stands alone. Larger ones are reported.
NOTICEABLE = 1e-4
#: A change of the operator is reported if it exceeds this share of a typical integral.
REPORTED_CHANGE = 1e-10
#: No integral counts as typical below this share of the largest, whose rounding is everywhere.
LEAST_TYPICAL = 1e-6


def largest(*arrays: Array) -> float:
    real = (abs(a) if np.iscomplexobj(a) else a for a in arrays)
    return max(float(max(a.max(initial=0), -a.min(initial=0))) for a in real)


def typical_size(by_orbital: Array, overall: float) -> float:
    """The median of each orbital's largest integral, which one large integral does not move."""
    sizes = np.sort(by_orbital[by_orbital > 0])
    return max(float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0, LEAST_TYPICAL * overall)


def is_rounding(differences: Array, typical: float, by_density: Array | None = None) -> bool:
    """Whether these magnitudes, in which each difference appears twice, are rounding errors.

    ``by_density`` has, for two-body integrals, the largest difference in each ``(pp|··)``.
    """
    worst = float(differences.max(initial=0))
    if worst <= SLIGHT * typical:
        return True
    if stands_alone(differences):
        return False
    if worst <= NOTICEABLE * typical:
        return True
    if by_density is None:
        return False
    # Errors of ε w⁴ come with errors of ε w² for the well-behaved orbitals: far less, but not none.
    return bool(1e-11 * worst < by_density.min() < 1e-3 * worst)


def stands_alone(differences: Array) -> bool:
    """Whether one difference is far larger than all others, as a wrong integral would be."""
    return bool(np.count_nonzero(differences > 1e-4 * differences.max()) <= 2)


def noise_report(name: str, worst: float) -> str:
    return (
        f"{name} has lost most of its digits, as in a nearly dependent basis: integrals that "
        f"should be equal differ by up to {worst:.1e}. The bound is for their average"
    )


def unit_of(*arrays: Array) -> float:
    """The unit for tolerances on these integrals, whose first axis runs over orbitals.

    It is 1 for integrals of ordinary size, so that neighbouring geometries are treated alike.
    """
    by_orbital = np.array([largest(*slabs) for slabs in zip(*arrays)])
    size = typical_size(by_orbital, by_orbital.max(initial=0))
    return size if size and not 1e-2 <= size <= 1e2 else 1.0
