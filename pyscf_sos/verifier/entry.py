"""The checks that users call: each proves first, and explains a failure afterwards."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from pyscf_sos.certificate import Certificate
from pyscf_sos.errors import ContradictionError, VerificationError
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.proofs.bracket import Bracket, enclosing, noted
from pyscf_sos.proofs.witness import Witness
from pyscf_sos.verifier.diagnosis import diagnose, interval_error
from pyscf_sos.verifier.effort import Effort, Limits, stored_bytes, terms_effort
from pyscf_sos.verifier.ends import prove_ends
from pyscf_sos.verifier.proof import Proof, meets_claim, prove_within, within_rounding
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous
from pyscf_sos.verifier.wellformed import check_ends, check_wellformed
from pyscf_sos.verifier.witnesses.bound import prove_upper
from pyscf_sos.verifier.witnesses.wellformed import check_same_states

Failure = VerificationError | ContradictionError | None


@dataclass(frozen=True, kw_only=True)
class Check:
    """The limits of one.

    Attributes:
        beside: the steps and held bytes of other stages, such as reading a file.
        tolerance: how far an energy may fall short of its claim, beyond rounding.
    """

    max_work: float | None = None
    max_memory: float | None = None
    beside: Effort = field(default_factory=Effort)
    tolerance: float = 0.0

    def limits(self, norb: int) -> Limits:
        return Limits.chosen(norb, self.max_work, self.max_memory, self.beside)


def verify(certificate: Certificate, ham: Hamiltonian | Polynomials, check: Check) -> float:
    """The bound that the certificate proves, which must reach the one that it claims."""
    check_wellformed(certificate, ham)
    proof, failure = _lower(certificate, ham, check.limits(certificate.norb), check.tolerance)
    if failure is not None:
        raise failure
    return proof.bound


def verify_witness(witness: Witness, ham: Hamiltonian, check: Check) -> float:
    """Likewise for an upper bound."""
    proof, failure = _upper(witness, ham, check.limits(witness.norb), check.tolerance)
    if failure is not None:
        raise failure
    return proof.bound


def _lower(
    certificate: Certificate, ham: Hamiltonian | Polynomials, limits: Limits, tolerance: float
) -> tuple[Proof, VerificationError | None]:
    proof = prove_within(certificate, ham, limits)
    warn_if_possibly_vacuous(certificate)
    if meets_claim(certificate, ham, proof, tolerance):
        return proof, None
    cause, explanation = diagnose(certificate, ham, proof.bound)
    claim = f"the certificate claims {float(certificate.lower_bound)!r}"
    message = f"{claim} but proves only {proof.bound!r}: {explanation}"
    return proof, VerificationError(message, proven=proof.bound, cause=cause)


def _upper(
    witness: Witness, ham: Hamiltonian, limits: Limits, tolerance: float
) -> tuple[Proof, VerificationError | None]:
    proof = prove_upper(witness, ham, limits)
    if within_rounding(proof.bound - float(witness.upper_bound) - tolerance, ham, proof):
        return proof, None
    message = (
        f"the upper bound {float(witness.upper_bound)!r} is claimed, but the witness proves only "
        f"{proof.bound!r}: it was altered, or belongs to another Hamiltonian"
    )
    return proof, VerificationError(message, cause="witness")


def check_bracket(
    bracket: Bracket, ham: Hamiltonian, check: Check
) -> tuple[Bracket, Failure, float]:
    """What the proofs of one energy give, why that is not the claim, and the steps taken."""
    _check_type(ham)
    certificate, witness, failure, steps = bracket.certificate, bracket.witness, None, 0.0
    check_same_states(certificate, witness)
    limits = check.limits(ham.norb).less(0.0, stored_bytes(ham))
    if certificate is not None:
        check_wellformed(certificate, ham)
        beside = limits.less(0.0, witness.nbytes if witness else 0.0)
        proof, failure = _lower(certificate, ham, beside, check.tolerance)
        certificate, steps = replace(certificate, lower_bound=proof.bound), proof.steps
        limits = limits.less(steps, terms_effort(certificate).held)
    if witness is not None:
        proof, shortfall = _upper(witness, ham, limits, check.tolerance)
        witness, steps = replace(witness, upper_bound=proof.bound), steps + proof.steps
        failure = failure or shortfall
    proven = enclosing(certificate or bracket.lower, witness or bracket.upper, ham)
    if failure is None and not within_rounding(-proven.width, ham, proof):
        side = " and ".join(proven.assumed)
        crossed = f"the lower bound {proven.lower!r} lies above the upper one, {proven.upper!r}"
        return (
            proven,
            ContradictionError(f"contradiction: {crossed}, so the {side} is false"),
            steps,
        )
    return proven, failure, steps


def verify_interval(
    interval: Interval, ham: Hamiltonian, operator: Hamiltonian, check: Check
) -> Bracket:
    """The interval that the ends prove, which must lie within the one that they claim."""
    proven, error = check_interval(interval, ham, operator, check)
    if error is not None:
        raise error
    return proven


def check_interval(
    interval: Interval, ham: Hamiltonian, operator: Hamiltonian, check: Check
) -> tuple[Bracket, Failure]:
    """What the ends prove, and why that is not the claim. It raises if an end proves nothing."""
    _check_type(ham)
    for end in interval.ends:
        check_wellformed(end.certificate, ham)
    check_ends(interval)
    limits, covering, unreached = check.limits(ham.norb), interval, None
    if (witness := interval.witness) is not None:
        check_same_states(interval.ends[0].certificate, witness, any_root=True)
        held = sum(terms_effort(end.certificate).held for end in interval.ends)
        claim = replace(witness, upper_bound=interval.ceiling)
        proof, unreached = _upper(claim, ham, limits.less(0.0, held), check.tolerance)
        limits = limits.less(proof.steps, witness.nbytes)
        if unreached is None:
            # The ends then cover the state even if its energy came out a rounding higher here.
            covering = replace(interval, ceiling=max(interval.ceiling, proof.bound))
    raised = float(covering.ceiling) - float(interval.ceiling)
    (lower, upper), causes = prove_ends(
        covering, ham, operator, limits, diagnose, check.tolerance + raised
    )
    failed = causes or lower > upper
    failure = interval_error(interval, lower, upper, causes) if failed else unreached
    return noted(lower, upper, ()), failure


def _check_type(ham: object) -> None:
    if not isinstance(ham, Hamiltonian):
        raise TypeError(f"expected a pyscf_sos.Hamiltonian, not {type(ham).__name__}")
