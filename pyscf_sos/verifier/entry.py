"""The checks that users call: each proves first, and explains a failure afterwards."""

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import ContradictionError, VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Bracket, Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.diagnosis import diagnose, interval_error
from pyscf_sos.verifier.effort import Effort, Limits
from pyscf_sos.verifier.ends import prove_ends
from pyscf_sos.verifier.proof import meets_claim, prove_within
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous
from pyscf_sos.verifier.wellformed import check_ends, check_wellformed


def verify(
    certificate: Certificate,
    ham: Hamiltonian | Polynomials,
    *,
    max_work: float | None = None,
    max_memory: float | None = None,
    beside: Effort | None = None,
) -> float:
    """The bound that the certificate proves, which must reach the one that it claims.

    The steps and the held bytes of ``beside``, such as reading a file, count against the limits.
    """
    check_wellformed(certificate, ham)
    limits = Limits.chosen(certificate.norb, max_work, max_memory, beside)
    proof = prove_within(certificate, ham, limits)
    warn_if_possibly_vacuous(certificate)
    if meets_claim(certificate, ham, proof):
        return proof.bound
    cause, explanation = diagnose(certificate, ham, proof.bound)
    claim = f"the certificate claims {float(certificate.lower_bound)!r}"
    message = f"{claim} but proves only {proof.bound!r}: {explanation}"
    raise VerificationError(message, proven=proof.bound, cause=cause)


def verify_interval(
    interval: Interval,
    ham: Hamiltonian,
    operator: Hamiltonian,
    *,
    max_work: float | None = None,
    max_memory: float | None = None,
) -> Bracket:
    """The interval that the ends prove, which must lie within the one that they claim."""
    proven, error = check_interval(interval, ham, operator, max_work, max_memory)
    if error is not None:
        raise error
    return proven


def check_interval(
    interval: Interval,
    ham: Hamiltonian,
    operator: Hamiltonian,
    max_work: float | None,
    max_memory: float | None,
    beside: Effort | None = None,
) -> tuple[Bracket, VerificationError | ContradictionError | None]:
    """What the ends prove, and why that is not the claim. It raises if an end proves nothing."""
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
    for end in interval.ends:
        check_wellformed(end.certificate, ham)
    check_ends(interval)
    limits = Limits.chosen(ham.norb, max_work, max_memory, beside)
    (lower, upper), causes = prove_ends(interval, ham, operator, limits, diagnose)
    failed = causes or lower > upper
    return Bracket(lower, upper), interval_error(interval, lower, upper, causes) if failed else None
