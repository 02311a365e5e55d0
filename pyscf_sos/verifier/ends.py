"""Proves the ends of an interval for an expectation value.

In an eigenstate of ``H`` with an energy of at most ``ceiling``, ``<[H, K]> = 0`` and
``μ <H − ceiling> ≤ 0``. So a lower bound on ``±A + μ (H − ceiling) + [H, K]`` is one on ``±<A>``.
If the two bounds cross, there is no such eigenstate. In a state of one irrep, the terms of ``A``
that change the irrep have no expectation, and are left out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import VerificationError
from pyscf_sos.hamiltonian import (
    Hamiltonian,
    eris_as_stored,
    is_sparse,
    sparse_eris,
    with_integrals,
)
from pyscf_sos.integrals.sparse import SparseTensor
from pyscf_sos.interval import End, Interval
from pyscf_sos.typing import Array
from pyscf_sos.verifier.effort import (
    FLOPS_PER_STEP,
    Effort,
    Limits,
    comparison_effort,
    stored_bytes,
    terms_effort,
    unpacking_effort,
)
from pyscf_sos.verifier.proof import certify, meets_claim, prove_within, unpacking_error
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, growth


def certify_end(
    draft: End, sign: int, ham: Hamiltonian, operator: Hamiltonian, ceiling: float
) -> End:
    """The end whose certificate claims what it proves for ``sign * A``."""
    combined, error = _combination(draft, sign, ham, operator, ceiling)
    return replace(draft, certificate=certify(draft.certificate, combined, error))


def prove_ends(
    interval: Interval,
    ham: Hamiltonian,
    operator: Hamiltonian,
    limits: Limits,
    diagnose: Callable[[Certificate, Hamiltonian, float], tuple[str, str]],
    tolerance: float = 0.0,
) -> tuple[list[float], dict[str, str]]:
    """The two bounds of a well-formed interval, and the cause for each end that misses its claim.

    ``diagnose`` is called here because only one combined operator is held at a time.
    ``tolerance`` is an energy, which each end's multiplier turns into a change of its bound.
    """
    shares = _share_limits(interval, ham, operator, limits)
    bounds, causes, steps = [], {}, 0.0
    for name, sign, end, share in zip(("lower", "upper"), (1, -1), interval.ends, shares):
        combined, error = _combination(end, sign, ham, operator, float(interval.ceiling))
        try:
            proof = prove_within(end.certificate, combined, share.less(steps, 0.0), error)
        except VerificationError as invalid:
            raise VerificationError(f"at the {name} end, {invalid}", cause=invalid.cause) from None
        if not meets_claim(end.certificate, combined, proof, tolerance * float(end.multiplier)):
            causes[name] = diagnose(end.certificate, combined, proof.bound)[0]
        del combined
        bounds.append(sign * proof.bound)
        steps += proof.steps
    return bounds, causes


def _share_limits(
    interval: Interval, ham: Hamiltonian, operator: Hamiltonian, limits: Limits
) -> list[Limits]:
    """Check the limits for both ends together, and return what is left for each end's proof."""
    norb, size = ham.norb, ham.norb**4
    efforts = [terms_effort(end.certificate) for end in interval.ends]
    stored = [comparison_effort(end.certificate.hamiltonian, ham).held for end in interval.ends]
    own = [effort.held + nbytes for effort, nbytes in zip(efforts, stored)]
    shared = stored_bytes(operator) + comparison_effort(interval.hamiltonian, ham).held
    first, second = unpacking_effort(ham), unpacking_effort(operator)
    if all(_stays_sparse(end, ham, operator) for end in interval.ends):
        size = sum(len(v.values) + norb**2 for own in (ham, operator) for v in sparse_eris(own))
        first = second = Effort(scratch=12.0 * size)
    elif is_sparse(ham) or is_sparse(operator):
        first = second = Effort(steps=size, scratch=24.0 * size)
    # Each of up to three blocks has its four indices transformed, and two arrays are temporary.
    combining = first.steps + second.steps + size * (4 + 24 * norb / FLOPS_PER_STEP)
    limits = limits.less(2 * combining, shared + sum(own))
    shares = []
    for end, effort, nbytes in zip(interval.ends, efforts, own):
        is_complex = ham.is_complex or operator.is_complex or np.iscomplexobj(end.rotation)
        combined = (16.0 if is_complex else 8.0) * size * _spin_blocks(end, ham, operator)
        scratch = max(
            first.scratch + second.scratch + 18.0 * size, effort.nbytes(norb) - effort.held
        )
        limits.check(sum(each.steps for each in efforts), combined + scratch)
        shares.append(limits.less(0.0, combined - nbytes))  # the proof counts its own arrays
    return shares


def _spin_blocks(end: End, ham: Hamiltonian, operator: Hamiltonian) -> int:
    return 3 if ham.spin_dependent or operator.spin_dependent or len(end.rotation) == 2 else 1


def _stays_sparse(end: End, ham: Hamiltonian, operator: Hamiltonian) -> bool:
    """A rotation would fill the integrals in, and so would factors."""
    unfactored = operator.cderi is None or not operator.cderi.any()
    return is_sparse(ham) and unfactored and not (end.rotation.any() or end.certificate.target)


def _combination(
    end: End, sign: int, ham: Hamiltonian, operator: Hamiltonian, ceiling: float
) -> tuple[Hamiltonian, float]:
    """``sign * A + μ (H − ceiling) + [H, K]``, and a bound on the norm of its rounding."""
    if (operator.spinors, operator.norb) != (ham.spinors, ham.norb) or end.rotation.shape[
        -1
    ] != ham.norb:
        message = "the interval's operator is for other orbitals than the Hamiltonian"
        raise VerificationError(message, cause="orbitals")
    multiplier, (alpha, beta) = float(end.multiplier), (end.rotation[0], end.rotation[-1])
    pairs = [(alpha, alpha), (alpha, beta), (beta, beta)][: _spin_blocks(end, ham, operator)]

    def combined(own: Any, integrals: Any, rotations: tuple[Array, ...]) -> Any:
        total = multiplier * integrals
        if isinstance(own, SparseTensor):
            return total + sign * own
        total = total.astype(np.result_type(own, integrals, end.rotation), copy=False)
        np.add(total, sign * own, out=total, where=_keeps_irrep(end.certificate, own.ndim))
        # The commutator applies K to each index in turn.
        for axis, rotation in enumerate(np.repeat(rotations, 2, axis=0)):
            if rotation.any():
                rotation = rotation if axis % 2 else rotation.conj()
                total += np.moveaxis(np.tensordot(rotation, integrals, (0, axis)), 0, axis)
        return total

    with np.errstate(all="ignore"):
        sparse = _stays_sparse(end, ham, operator)
        own_eris, eris = (eris_as_stored(h, True) if sparse else h.eris for h in (operator, ham))
        h1s = np.array(list(map(combined, operator.h1s, ham.h1s, [(alpha,), (beta,)])))
        two_body = list(map(combined, own_eris, eris, pairs))
        constants = sign * operator.ecore, multiplier * (ham.ecore - ceiling)
        # No coefficient of H enters the sum with a larger total weight than this.
        gain = multiplier + 4 * float(np.abs(end.rotation).sum(axis=2).max())
        size = _one_norm(operator.h1s, own_eris) + gain * _one_norm(ham.h1s, eris)
        size *= growth(end.rotation, h1s, *two_body)
        error = EPSILON * ((ham.norb + 8) * size + 2 * sum(map(abs, constants)))
        error += unpacking_error(operator) + gain * unpacking_error(ham)
        error += UNDERFLOW * growth(end.rotation) * (ham.norb + 2) ** 5
    return with_integrals(ham, h1s[0] if ham.spinors else h1s, two_body, sum(constants)), error


def _keeps_irrep(certificate: Certificate, indices: int) -> Array | bool:
    if (target := certificate.target) is None or target.irrep is None:
        return True
    return reduce(np.bitwise_xor.outer, [np.array(target.orbsym, dtype=np.int8)] * indices) == 0


def _one_norm(h1s: Array, eris: tuple[Array, ...]) -> float:
    """The sum of the magnitudes of all terms but the constant."""
    same, opposite, other = (float(abs(eri).sum()) for eri in eris)
    return float(np.abs(h1s).sum()) + 0.5 * same + opposite + 0.5 * other
