"""What a solve reports on its way, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import ROUND_FLOOR, Decimal, localcontext
from typing import Any

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import NotDeterminedError
from pyscf_sos.integrals.correlations import momentum_distribution, pair_densities
from pyscf_sos.typing import Array

#: Correlation alone gives a state with a leading configuration a ``mixture`` of up to this.
MOST_MIXTURE = 0.3


@dataclass(frozen=True)
class Progress:
    """A line of a solver's log.

    Attributes:
        solver: the method that is running.
        iteration: the steps taken so far.
        bound: the best lower bound so far, net of its residual; ``-inf`` before the first.
        primal: the energy of the current density matrices.
        violation: how far those violate the constraints.
        seconds: the time since the start.
    """

    solver: str
    iteration: int
    bound: float
    primal: float
    violation: float
    seconds: float

    @property
    def gap(self) -> float:
        """The duality gap."""
        return self.primal - self.bound

    def __str__(self) -> str:
        with localcontext(rounding=ROUND_FLOOR):  # so that the digits are a lower bound too
            bound = f"{Decimal(self.bound) if math.isfinite(self.bound) else self.bound:.10f}"
        return (
            f"{self.solver} cycle {self.iteration:6d}  bound = {bound}  "
            f"gap = {self.gap:9.2e}  violation = {self.violation:8.2e}  {self.seconds:7.1f} s"
        )


@dataclass(frozen=True, eq=False)
class Result:
    """The certificate and the density matrices: the dual and the primal solution of one program.

    The density matrices are in the orbitals of the Hamiltonian, with PySCF's conventions:
    ``dm1[p,q] = <q† p>``, ``dm2[p,q,r,s] = <p† r† s q>`` and ``E = ecore + tr h1 dm1 + ½ eri·dm2``.
    For spinors, all is in the α parts. From an algebra weaker than ``dqg`` they may be far from
    N-representable.

    Attributes:
        certificate: the proof of ``e_sos``.
        e_v2rdm: the energy of the density matrices. It is no bound.
        violation: their most negative eigenvalue in any block, or error in an equality.
        status: ``"converged"``, or why the run stopped short of that: ``"max_cycle"``,
            ``"max_time"``, ``"interrupted"`` or ``"stalled"``.
        solver: the method that took the last step.
        mixture: with ``wfnsym`` or ``root``, an estimate from above of the weight that lower states
            may still have in the density matrices.
    """

    certificate: Certificate
    e_v2rdm: float
    violation: float
    status: str
    solver: str
    iterations: int
    seconds: float
    _rdm1: Array | None = field(default=None, repr=False)
    _rdm2s: Sequence[Array] | None = field(default=None, repr=False)
    mixture: float = 0.0

    @property
    def e_sos(self) -> float:
        """The certified lower bound. It holds whether or not the run converged."""
        return self.certificate.lower_bound

    @property
    def converged(self) -> bool:
        """Whether ``|e_v2rdm − e_sos|`` and ``violation`` are both within ``conv_tol``."""
        return self.status == "converged"

    @property
    def sector(self) -> str:
        """The sector of the bound: the strongest up to the requested one that the algebra has."""
        return self.certificate.sector

    @property
    def mixed(self) -> bool:
        """Whether the density matrices may be largely a lower state's, and the bound loose."""
        return self.mixture > MOST_MIXTURE

    def describe_mixture(self) -> str:
        """The warning for a ``mixed`` result."""
        return (
            "the RDMs may still be a mixture with a lower state, which can have up to "
            f"{self.mixture:.0%} of their weight. The bound holds, but may lie far below the state "
            "asked for, and properties from the RDMs need not be that state's"
        )

    def shortfall(self) -> str:
        """Why the run stopped, and how far it had come."""
        return (
            f"{self.status} after {self.iterations} cycles, with a gap of "
            f"{self.e_v2rdm - self.e_sos:.1e} and a violation of {self.violation:.1e}"
        )

    def make_rdm1(self) -> Array:
        if self._rdm1 is None:
            raise self._refusal("1-RDM", "make_rdm1")
        return self._rdm1.sum(axis=0)

    def make_rdm1s(self) -> tuple[Array, Array]:
        if self._rdm1 is None or len(self._rdm1) == 1:
            raise self._refusal("spin-resolved 1-RDM", "make_rdm1s")
        return self._rdm1[0].copy(), self._rdm1[1].copy()

    def make_rdm12(self) -> tuple[Array, Array]:
        if self._rdm2s is None:
            raise self._refusal("2-RDM", "make_rdm12")
        same, opposite, other = self._rdm2s
        return self.make_rdm1(), same + other + opposite + opposite.transpose(2, 3, 0, 1)

    def make_rdm12s(self) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        """The α and β 1-RDMs, and the αα, αβ and ββ 2-RDMs."""
        if self._rdm2s is None:
            raise self._refusal("2-RDM", "make_rdm12s")
        return self.make_rdm1s(), tuple(block.copy() for block in self._rdm2s)

    def density_correlations(self) -> Array:
        """``<n_p n_q>``, summed over the spins. Like the next, it needs no four-index array."""
        if self._rdm2s is None:
            raise self._refusal("2-RDM", "density_correlations")
        return pair_densities(self._rdm2s, exchanged=False) + np.diag(
            self.make_rdm1().diagonal().real
        )

    def spin_correlations(self) -> Array:
        """``<S_p · S_q>``."""
        if self._rdm2s is None:
            raise self._refusal("2-RDM", "spin_correlations")
        direct, exchange = (pair_densities(self._rdm2s, exchanged) for exchanged in (False, True))
        return 0.75 * np.diag(self.make_rdm1().diagonal().real) - 0.25 * direct - 0.5 * exchange

    def momentum_distribution(self, shape: Any = None, antiperiodic: Any = False) -> Array:
        """The electrons of both spins in each wave.

        Args:
            shape: the cells of a lattice, whose sites are numbered row by row, and last within a
                cell. Element ``m`` is then for ``k = 2π m / shape``, summed over the bands. Without
                it, the orbitals are taken to be the waves.
            antiperiodic: adds ½ to ``m``, on all axes or on some.
        """
        if shape is None:
            return self.make_rdm1().diagonal().real.copy()
        return momentum_distribution(self.make_rdm1(), shape, antiperiodic)

    def _refusal(self, what: str, method: str) -> NotDeterminedError:
        return NotDeterminedError(
            f"algebra {self.certificate.algebra!r} does not determine the {what} ({method}); "
            "use 'dqg'"
        )
