"""Proves the ends of an interval for an expectation value.

In an eigenstate of ``H`` below the ceiling, ``<[H, K]> = 0`` and ``μ <H − ceiling> ≤ 0``. So a
lower bound on ``±A + μ (H − ceiling) + [H, K]`` is one on ``±<A>``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import Hamiltonian, assembled
from pyscf_sos.interval import Bracket, End, Interval
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import FLOPS_PER_STEP, Limits
from pyscf_sos.verifier.proof import certify, unpacking_error, verify
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW
from pyscf_sos.verifier.wellformed import check_ends, check_wellformed


def certify_end(
    draft: End, sign: int, ham: Hamiltonian, operator: Hamiltonian, ceiling: float
) -> End:
    """The end whose certificate claims what it proves for ``sign * A``."""
    combined, error = _combination(draft, sign, ham, operator, ceiling)
    return replace(draft, certificate=certify(draft.certificate, combined, error))


def verify_interval(
    interval: Interval,
    ham: Hamiltonian,
    operator: Hamiltonian,
    *,
    max_work: float | None = None,
    max_memory: float | None = None,
) -> Bracket:
    """The interval that the ends prove, which must lie within the one that they claim."""
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    for end in interval.ends:
        check_wellformed(end.certificate, ham)
    check_ends(interval)
    size, factors = ham.norb**4, sum(len(h.cderi) for h in (ham, operator) if h.cderi is not None)
    steps = size * (10 + (48 * ham.norb + 2 * factors) / FLOPS_PER_STEP)
    Limits.chosen(ham.norb, max_work, max_memory).check(steps, 80.0 * size)
    proven = []
    for name, sign, end in zip(("lower", "upper"), (1, -1), interval.ends):
        combined, error = _combination(end, sign, ham, operator, float(interval.ceiling))
        try:
            bound = verify(
                end.certificate, combined, max_work=max_work, max_memory=max_memory, error=error
            )
        except VerificationError as failure:
            raise _of_end(failure, name, sign * end.certificate.lower_bound, sign) from None
        proven.append(sign * bound)
    return Bracket(*proven)


def _of_end(failure: VerificationError, name: str, claimed: float, sign: int) -> VerificationError:
    if failure.proven is None:
        return VerificationError(f"at the {name} end, {failure}", cause=failure.cause)
    explanation = {
        "other": "it is for another Hamiltonian, operator or ceiling, or for other orbitals",
        "rounded": "these are its integrals, but rounded",
    }.get(failure.cause, "it was altered, or belongs to another Hamiltonian or operator")
    return VerificationError(
        f"the {name} end claims {claimed!r} but proves only {sign * failure.proven!r}: "
        + explanation,
        cause=failure.cause,
    )


def _combination(
    end: End, sign: int, ham: Hamiltonian, operator: Hamiltonian, ceiling: float
) -> tuple[Hamiltonian, float]:
    """``sign * A + μ (H − ceiling) + [H, K]``, and a bound on the norm of its rounding."""
    multiplier, (alpha, beta) = float(end.multiplier), (end.rotation[0], end.rotation[-1])
    by_spin = ham.spin_dependent or operator.spin_dependent or len(end.rotation) == 2
    pairs = [(alpha, alpha), (alpha, beta), (beta, beta)][: 3 if by_spin else 1]

    def combined(own: Array, integrals: Array, rotations: tuple[Array, ...]) -> Array:
        total = multiplier * integrals
        total += sign * own
        # The commutator turns each index in its turn.
        for axis, rotation in enumerate(np.repeat(rotations, 2, axis=0)):
            if rotation.any():
                total += np.moveaxis(np.tensordot(rotation, integrals, (0, axis)), 0, axis)
        return total

    with np.errstate(all="ignore"):
        own_eris, eris = operator.eris, ham.eris
        h1s = np.array(list(map(combined, operator.h1s, ham.h1s, [(alpha,), (beta,)])))
        two_body = list(map(combined, own_eris, eris, pairs))
        constants = sign * operator.ecore, multiplier * (ham.ecore - ceiling)
        # No coefficient of H enters the sum with a larger total weight than this.
        gain = multiplier + 4 * float(np.abs(end.rotation).sum(axis=2).max())
        size = _one_norm(operator.h1s, own_eris) + gain * _one_norm(ham.h1s, eris)
        error = EPSILON * ((ham.norb + 8) * size + 2 * sum(map(abs, constants)))
        error += unpacking_error(operator) + gain * unpacking_error(ham)
        error += UNDERFLOW * (ham.norb + 2) ** 5
    return assembled(h1s, two_body, ecore=sum(constants), nelec=ham.nelec), error


def _one_norm(h1s: Array, eris: tuple[Array, ...]) -> float:
    """The sum of the magnitudes of all terms but the constant."""
    same, opposite, other = (float(np.abs(eri).sum()) for eri in eris)
    return float(np.abs(h1s).sum()) + 0.5 * same + opposite + 0.5 * other
