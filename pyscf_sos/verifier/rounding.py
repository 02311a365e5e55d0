"""The model of arithmetic behind every allowance: IEEE doubles, summed in any order.

A sum errs by a relative ``EPSILON / 2``. A product may also underflow, and lose half of the
smallest double. Overflow needs no allowance, since it leaves a bound that is not finite.

A complex sum is two real ones, and errs no more in its modulus. A complex inner product is two real
ones of twice the length, so it errs by at most ``2√2`` times as much, and underflows as much more.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pyscf_sos.typing import Array

#: Twice the unit roundoff. The spare factor covers second-order terms and the final sums.
EPSILON = float(np.finfo(float).eps)
#: What a product may lose to underflow, with a spare factor for the allowances' own products.
UNDERFLOW = 2.0**-1068
#: ``EPSILON * _FLOOR**2`` is ``UNDERFLOW``.
_FLOOR = 2.0**-508


def growth(*arrays: Array) -> float:
    """The factor on an allowance for products of these."""
    return 4.0 if any(map(np.iscomplexobj, arrays)) else 1.0


def magnitudes(values: Array) -> Array:
    """``|values|``, raised so that ``EPSILON |x| |y|`` covers the underflow of ``x y`` too.

    Use it where that product is multiplied again, so that its loss can grow to any size.
    """
    raised = np.abs(values)
    raised += _FLOOR
    return raised


def largest(values: Array) -> float:
    """``max |values|`` without a copy. NaN propagates."""
    values = np.abs(values) if np.iscomplexobj(values) else values
    return float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0)))


def one_norm(values: Array) -> float:
    """From above."""
    return float(np.abs(values).sum()) * (1 + EPSILON * (values.size + 1))


def norm(array: Array) -> float:
    """Frobenius's. Unlike NumPy's, that of BLAS neither underflows nor overflows."""
    return float(linalg.norm(array.ravel(order="K"), check_finite=False)) if array.size else 0.0


def weighted_norm(matrix: Array, row_weights: Array, column_weights: Array) -> float:
    """``√Σ w_i w_j m_ij²``, scaled so that no square that matters leaves the range of doubles."""
    scale = largest(matrix)
    if not scale:
        return 0.0
    scaled = matrix / scale
    return scale * float(np.sqrt(row_weights @ np.square(scaled, out=scaled) @ column_weights))
