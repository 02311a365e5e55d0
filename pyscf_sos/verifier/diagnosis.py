"""Explains why a check failed. It decides nothing, and no module that proves imports it."""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from pyscf_sos.certificate import Certificate, fingerprint
from pyscf_sos.errors import ContradictionError, VerificationError
from pyscf_sos.hamiltonian import Hamiltonian, eris_as_stored, is_sparse
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.typing import Array
from pyscf_sos.verifier.rounding import EPSILON, UNDERFLOW, norm

#: Integrals that were computed twice, or packed in two ways, agree to this share of their size.
_SAME = 1e-11
#: Integrals that were written with six decimals differ by less than this share of their size.
_ROUNDED = 3e-6


def diagnose(
    certificate: Certificate, ham: Hamiltonian | Polynomials, proven: float
) -> tuple[str, str]:
    """The likely cause of a claim above the proven bound, as a key and in words."""
    with np.errstate(all="ignore"):
        found = difference(certificate, ham)
    if found is None:
        return "unknown", "it was altered, or belongs to another Hamiltonian"
    if not found.relative <= _ROUNDED:
        return "other", "it is for another Hamiltonian, or other orbitals (the fingerprints differ)"
    # The bound loses the 1-norm of a change in some norb⁴ integrals, and this is its 2-norm.
    excess = float(certificate.lower_bound) - proven
    if 0 < excess <= 30 * (int(certificate.norb) + 2) ** 2 * found.absolute:
        return "rounded", (
            f"these are its integrals, but rounded, by about {found.relative:.0e} of their size. "
            "The weaker bound holds for them"
        )
    return "altered", "it was altered, since no difference in the integrals explains that"


def interval_error(
    interval: Interval, lower: float, upper: float, causes: dict[str, str]
) -> VerificationError | ContradictionError:
    """For ends that cross or miss their claims. ``causes`` has the cause for each that misses."""
    crossing = (
        f"the proven ends cross, with the lower at {lower!r} and the upper at {upper!r}. "
        f"That proves no value of <A>, but that {describe_crossing(interval)}"
    )
    if not causes:
        return ContradictionError(f"contradiction: {crossing}")
    ends = {"lower": (interval.lower, lower), "upper": (interval.upper, upper)}
    shortfalls = ["the {} end claims {!r} but proves only {!r}".format(k, *ends[k]) for k in causes]
    cause = next(iter(causes.values()))
    explanation = {
        "other": "it is for another Hamiltonian, operator or ceiling, or for other orbitals",
        "rounded": "these are its integrals, but rounded",
    }.get(cause, "it was altered, or belongs to another Hamiltonian or operator")
    message = f"{', and '.join(shortfalls)}: {explanation}"
    if lower > upper:
        message += f". Even so {crossing}"
    return VerificationError(message, cause=cause)


def describe_crossing(interval: Interval) -> str:
    """What crossed ends prove, in words."""
    states = interval.ends[0].certificate.describe_states()
    return f"of {states}, no eigenstate has an energy of at most {float(interval.ceiling)!r}"


def mismatch(stored: tuple[float, ...], ham: Hamiltonian | Polynomials) -> bool:
    """Whether ``stored`` can be compared with the fingerprint of ``ham``, and differs."""
    found = _fingerprint_difference(stored, ham)
    return found is not None and not found.negligible


@dataclass(frozen=True, kw_only=True)
class Difference:
    """About how far two Hamiltonians are apart.

    Attributes:
        absolute: the largest 2-norm of the difference in the constant or a block of integrals.
        relative: the largest ratio of such a norm to that of the block.
    """

    absolute: float
    relative: float

    @property
    def negligible(self) -> bool:
        return self.relative <= _SAME


def difference(certificate: Certificate, ham: Hamiltonian | Polynomials) -> Difference | None:
    """How ``ham`` differs from the certificate's own Hamiltonian, if anything is known of that."""
    own = certificate.hamiltonian
    if own is None or own is ham or type(own) is not type(ham):
        return _fingerprint_difference(certificate.fingerprint, ham)
    if not (_has_four_indices(own) and _has_four_indices(ham) and own.norb == ham.norb):
        return _fingerprint_difference(fingerprint(own), ham)
    if own.pair_matrix is None or ham.pair_matrix is None:
        two_body = list(map(_distance, own.eris, ham.eris))
    else:
        two_body = [_distance(own.pair_matrix, ham.pair_matrix)] * 3
    return _measured([abs(own.ecore - ham.ecore), *map(norm, own.h1s - ham.h1s), *two_body], ham)


def _has_four_indices(ham: Hamiltonian | Polynomials) -> TypeGuard[Hamiltonian]:
    return isinstance(ham, Hamiltonian) and ham.cderi is None and not is_sparse(ham)


def _fingerprint_difference(
    stored: tuple[float, ...], ham: Hamiltonian | Polynomials
) -> Difference | None:
    actual = fingerprint(ham)
    if len(stored) != len(actual):
        return None
    return _measured([abs(a - b) for a, b in zip(stored, actual)], ham)


def _measured(distances: list[float], ham: Hamiltonian | Polynomials) -> Difference:
    """Relate the distance in each of the fingerprint's parts to the size of that part."""
    if isinstance(ham, Polynomials):
        constant = (ham.ladders < 0).all(axis=1)
        offset, sizes = norm(ham.coefficient[constant]), [norm(ham.coefficient[~constant])]
    else:
        if is_sparse(ham):
            two_body = [norm(tensor.values) for tensor in eris_as_stored(ham)]
        elif ham.cderi is not None:
            two_body = [norm(np.einsum("lp,lp->l", ham.cderi, ham.cderi))] * 3
        elif ham.pair_matrix is not None:
            two_body = [norm(ham.pair_matrix)] * 3
        else:
            two_body = [norm(eri) for eri in ham.eris]
        offset, sizes = abs(ham.ecore), [*map(norm, ham.h1s), *two_body]
        sizes = [max(sizes), *sizes]
    # The constant sets no scale, but has a last digit. A part that is zero may have noise.
    visible = [max(distances[0] - 4 * EPSILON * offset, 0.0), *distances[1:]]
    floor = 1e-3 * max(sizes) + UNDERFLOW
    relative = max(distance / max(size, floor) for distance, size in zip(visible, sizes))
    return Difference(absolute=max(distances), relative=relative)


def _distance(first: Array, second: Array) -> float:
    """A slice at a time, which needs no third array of their size."""
    return norm(np.array([norm(a - b) for a, b in zip(first, second)]))
