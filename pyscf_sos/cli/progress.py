"""What the bar shows of a solve."""

from __future__ import annotations

import math

from pyscf_sos.control.budget import Budget
from pyscf_sos.result import Progress


def summary(budget: Budget, conv_tol: float, progress: Progress) -> tuple[str, float]:
    """A caption, and how near the run is to its first limit, or in digits to its tolerance."""
    # Rounded down, so that the digits shown are a lower bound too.
    bound = progress.bound // 1e-6 * 1e-6 if math.isfinite(progress.bound) else -math.inf
    error = max(abs(progress.gap), progress.violation, conv_tol)
    digits = math.log(error) / math.log(conv_tol) if error < 1 else 0.0
    caption = f"bound {bound:.6f}  gap {progress.gap:.1e}  step {progress.iteration}"
    return caption, max(budget.spent, digits)
