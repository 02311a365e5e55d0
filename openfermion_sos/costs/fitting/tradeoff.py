"""What a misfit costs, when its energy error leaves less of an accuracy to phase estimation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from openfermion_sos.costs.fitting.settings import SETTINGS


@dataclass(frozen=True, kw_only=True)
class Tradeoff:
    """A misfit of norm ``x`` is expected to take ``linear x + quadratic x²`` of the accuracy."""

    linear: float
    quadratic: float

    def share(self, norm: float) -> float:
        return norm * (self.linear + self.quadratic * norm)

    def log_steps(self, norm: float) -> float:
        """``−log(1 − share)``. From a half on it rises like ``log share``, and so stays finite."""
        share = self.share(norm)
        return -math.log1p(-share) if share < 0.5 else math.log(4 * share)

    def elasticity(self, norm: float) -> float:
        """The derivative of ``log_steps`` by ``log norm``."""
        share = self.share(norm)
        return (share + self.quadratic * norm**2) / max(1 - share, share)

    @property
    def typical_norm(self) -> float:
        """Where the elasticity is that of the Toffolis of a typical molecule."""
        aim = SETTINGS.typical_elasticity
        linear, quadratic = (1 + aim) * self.linear, (2 + aim) * self.quadratic
        return 2 * aim / (linear + math.sqrt(linear**2 + 4 * quadratic * aim))
