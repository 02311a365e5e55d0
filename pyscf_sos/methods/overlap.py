"""Eckart's bound on a state's overlap with the ground state, which phase estimation needs."""

from __future__ import annotations

import math
import numbers
from fractions import Fraction
from typing import Any

from pyscf_sos.certificate import Certificate, Target, as_stored
from pyscf_sos.errors import ContradictionError
from pyscf_sos.methods.sos import SOS
from pyscf_sos.result import Result

#: The fingerprints of integrals that were computed twice agree to this share of their size.
_SAME = 1e-12


def bound_overlap(ground: Any, second: Any, energy: float) -> float:
    """A lower bound on ``|<ψ|ground state>|²``, for each normalised ``ψ`` with ``<H> ≤ energy``.

    With the lower bounds ``L₀`` and ``L₁`` on the two lowest eigenvalues, it is
    ``(L₁ − energy) / (L₁ − L₀)`` rounded downwards, or 0 if that proves nothing. ``ψ`` lies in
    their sector. If either has an irrep, ``ψ`` and the ground state are those of that irrep.

    Args:
        ground, second: an ``SOS`` object, a ``Result`` or a ``Certificate`` for ``root=0``, and one
            for ``root=1`` of the same Hamiltonian. Verify a certificate from a file first.

    Raises:
        ContradictionError: if ``energy`` lies below ``L₀``.
    """
    if not (isinstance(energy, numbers.Real) and math.isfinite(energy)):
        raise ValueError(f"energy must be a finite number, not {energy!r}")
    lowest, following = _certificate(ground, "ground", 0), _certificate(second, "second", 1)
    _check_same_states(lowest, following)
    _check_same_hamiltonian(lowest, following)
    level, low, high = map(float, (energy, lowest.lower_bound, following.lower_bound))
    if level < low:
        raise ContradictionError(
            f"contradiction: the energy {level:.13g} lies {low - level:.2e} below the certified "
            f"lower bound {low:.13g}, which holds for {lowest.describe_states()}"
        )
    if level >= high:
        return 0.0
    exact = (Fraction(high) - Fraction(level)) / (Fraction(high) - Fraction(low))
    return nearest if (nearest := float(exact)) <= exact else math.nextafter(nearest, 0.0)


def _certificate(source: Any, name: str, root: int) -> Certificate:
    if isinstance(source, SOS):
        source = source._current_result()
    certificate = source.certificate if isinstance(source, Result) else source
    if not isinstance(certificate, Certificate):
        raise TypeError(
            f"{name} must be an SOS object, a Result or a Certificate, not {type(source).__name__}"
        )
    if (own := (certificate.target or Target()).root) != root:
        raise ValueError(f"{name} must be a bound for root={root}, and is one for root={own}")
    if any(not isinstance(term.constraint, str) for term in as_stored(certificate).ideal):
        raise ValueError(f"{name} rests on custom constraints, so it may not cover its sector")
    if not math.isfinite(certificate.lower_bound):
        raise ValueError(f"the lower bound of {name} is {certificate.lower_bound}")
    return certificate


def _check_same_states(ground: Certificate, second: Certificate) -> None:
    """A bound over all irreps holds within each, so only two irreps can conflict."""

    def sector(one: Certificate) -> tuple[str, Any]:
        if one.sector == "fock" or one.nelec is None:
            return "fock", None
        return one.sector, sum(one.nelec) if one.sector == "n" else tuple(one.nelec)

    targets = [one.target or Target() for one in (ground, second)]
    irreps = {(one.irrep, one.orbsym) for one in targets if one.irrep is not None}
    if sector(ground) != sector(second) or len(irreps) > 1:
        raise ValueError(
            "ground and second must be about the same sector, electrons and irrep, but ground is "
            f"for {ground.describe_states()}, and second for {second.describe_states()}"
        )


def _check_same_hamiltonian(ground: Certificate, second: Certificate) -> None:
    first, other = ground.fingerprint, second.fingerprint
    if not first or len(first) != len(other):
        raise ValueError("ground and second have no fingerprints that show a common Hamiltonian")
    noise = _SAME * max(map(abs, first[1:] or first))  # the constant sets no scale
    same = (abs(a - b) <= noise + 4 * math.ulp(a) for a, b in zip(first, other))
    if ground.norb != second.norb or not all(same):
        raise ValueError(
            "ground and second are for different Hamiltonians, or different orbitals "
            "(their fingerprints differ)"
        )
