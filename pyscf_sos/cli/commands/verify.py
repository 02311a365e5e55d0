"""``pyscf-sos verify``."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.cli.inputs import (
    READING_FLAGS,
    STANDARD_INPUT,
    check_outputs,
    input_name,
    read_hamiltonian,
    read_proof,
)
from pyscf_sos.cli.irreps import compared_irreps, with_irreps_of
from pyscf_sos.cli.report import Exit, Report, Statement
from pyscf_sos.cli.statements import bound_lines, describing_effort, interval_lines, sector_fields
from pyscf_sos.errors import MemoryLimitError, VerificationError
from pyscf_sos.files.interval_file import load_either
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.diagnosis import describe_crossing, difference
from pyscf_sos.verifier.effort import (
    Effort,
    Limits,
    comparison_effort,
    memory_limit,
    stored_bytes,
    unpacking_effort,
)
from pyscf_sos.verifier.entry import check_interval, verify


def run(args: Namespace, report: Report) -> Exit:
    if args.certificate == args.fcidump == STANDARD_INPUT:
        raise ValueError("only one of the two files can come from standard input")
    check_outputs([args.certificate, args.fcidump], {"--export-integrals": args.export_integrals})
    # The default limit on work depends on the file, so it applies once that is read.
    proof, spent = read_proof(args, partial(load_either, max_work=args.max_work or math.inf))
    about = proof.ends[0].certificate if isinstance(proof, Interval) else proof
    if args.export_integrals is not None:
        spent += _export_integrals(proof.hamiltonian, about.target, spent, args, report)
    limits = Limits.chosen(about.norb, args.max_work, args.max_memory, spent)
    if args.fcidump is None:
        ham = _stored_hamiltonian(proof, args)
    else:
        ham = _read_beside(spent.held, args)
        limits = limits.less(0.0, stored_bytes(ham))
    # Also a certificate that is refused gets a report.
    reporting = comparison_effort(proof.hamiltonian, ham) + describing_effort(about)
    limits.check(reporting.steps, reporting.scratch)
    # The verifier counts the arrays of the proof, but not the Hamiltonian.
    beside = Effort(steps=spent.steps + reporting.steps, held=stored_bytes(ham))
    if isinstance(proof, Interval):
        assert isinstance(ham, Hamiltonian)
        fields, lines = _verify_interval(proof, ham, beside, args, report)
        # The ends are certificates for other operators, whose fingerprints say nothing of this one.
        about = replace(about, hamiltonian=proof.hamiltonian, fingerprint=())
    else:
        fields, lines = _verify_bound(proof, ham, beside, args, report)
    if "states" in fields:
        file = None if args.fcidump is None else ham
        irrep_fields, irrep_lines = compared_irreps(about.target, file, report)
        fields, lines = fields | irrep_fields, lines | irrep_lines
    source_fields, source_lines = _source(about, ham, args)
    report.result(fields | source_fields, lines | source_lines)
    return Exit.SUCCESS if fields["verified"] else Exit.NOT_PROVEN


def _read_beside(held: float, args: Namespace) -> Hamiltonian:
    """Read the FCIDUMP file in the memory that the proof leaves."""
    limit = memory_limit(args.max_memory)
    try:
        return read_hamiltonian(Namespace(**vars(args) | {"max_memory": limit - held / 1e6}))
    except MemoryLimitError as error:
        share = f"the certificate takes the other {held / 1e6:.3g} of {limit:g} MB"
        raise MemoryLimitError(f"{error}; {share}") from None


def _verify_interval(
    interval: Interval, ham: Hamiltonian, beside: Effort, args: Namespace, report: Report
) -> Statement:
    try:
        proven, failure = check_interval(
            interval, ham, interval.operator, args.max_work, args.max_memory, beside
        )
    except VerificationError as error:
        return _refusal(error, error.cause, report)
    fields: dict[str, Any]
    if failure is None:
        fields, lines, key, label = {"verified": True}, {"verified": "yes"}, "", "interval"
    else:
        cause = failure.cause if isinstance(failure, VerificationError) else "crossed"
        fields, lines = _refusal(failure, cause, report)
        key, label = "proven_", "proves only"
    if proven.lower > proven.upper:
        fields["no_eigenstate_up_to"] = interval.ceiling
        lines["proves"] = describe_crossing(interval)
    else:
        fields |= {f"{key}lower": proven.lower, f"{key}upper": proven.upper}
        lines |= interval_lines(proven.lower, proven.upper, interval, label)
    fields |= {"ceiling": interval.ceiling, **sector_fields(interval.ends[0].certificate)}
    fields["states"] = interval.describe_states()
    return fields, lines


def _verify_bound(
    certificate: Certificate,
    ham: Hamiltonian | Polynomials,
    beside: Effort,
    args: Namespace,
    report: Report,
) -> Statement:
    limits = {"max_work": args.max_work, "max_memory": args.max_memory, "beside": beside}
    try:
        proven = verify(certificate, ham, **limits)
    except VerificationError as error:
        fields, lines = _refusal(error, error.cause, report)
        fields |= {"claimed_bound": certificate.lower_bound, "proven_bound": error.proven}
        if error.proven is not None:
            fields |= sector_fields(certificate)
            lines["claimed"] = repr(certificate.lower_bound)
            lines |= bound_lines(error.proven, certificate, label="proves only")
        return fields, lines
    found = None if args.fcidump is None else difference(certificate, ham)
    if found is not None and not found.negligible:
        report.warn("the certificate was made for other integrals, but its proof holds for these")
    fields = {"verified": True, "lower_bound": proven, **sector_fields(certificate)}
    return fields, {"verified": "yes", **bound_lines(proven, certificate)}


def _export_integrals(
    stored: Hamiltonian | Polynomials | None,
    target: Target | None,
    spent: Effort,
    args: Namespace,
    report: Report,
) -> Effort:
    if not isinstance(stored, Hamiltonian):
        held = "no integrals" if stored is None else "a table of terms, which FCIDUMP cannot hold"
        raise ValueError(f"{input_name(args.certificate)} stores {held}")
    # Factors are multiplied out, and each integral then takes a line of text.
    size = stored.norb**4
    steps = unpacking_effort(stored).steps + 2.0 * size
    Limits.chosen(stored.norb, args.max_work, args.max_memory, spent).check(steps, 4.0 * size)
    with report.writing("the integrals were not exported"):
        with_irreps_of(target, stored).to_fcidump(args.export_integrals)
    return Effort(steps=steps)


def _stored_hamiltonian(
    certificate: Certificate | Interval, args: Namespace
) -> Hamiltonian | Polynomials:
    if certificate.hamiltonian is None:
        name = input_name(args.certificate)
        raise ValueError(f"{name} stores no integrals; give the FCIDUMP file after it")
    for flag in READING_FLAGS:
        if getattr(args, flag) is not None:
            raise ValueError(
                f"--{flag.replace('_', '-')} is for an FCIDUMP file, and none is given"
            )
    return certificate.hamiltonian


def _source(certificate: Certificate, ham: Hamiltonian | Polynomials, args: Namespace) -> Statement:
    """Whose integrals were used, and how far the stored ones are from them."""
    fields = {"integrals": "certificate", "fcidump": args.fcidump, "stored_difference": None}
    if args.fcidump is None:
        return fields, {"integrals": "the certificate's own, as its author stored them"}
    fields["integrals"], line = "fcidump", f"from {input_name(args.fcidump)}"
    if certificate.hamiltonian is not None and (found := difference(certificate, ham)):
        fields["stored_difference"] = found.relative
        verdict = "agree" if found.negligible else f"differ by {found.relative:.0e} of their size"
        line += f"; those stored in the certificate {verdict}"
    return fields, {"integrals": line}


def _refusal(error: ValueError, cause: str, report: Report) -> Statement:
    """Say why the claim is not verified, and return the start of the result."""
    report.say(f"not verified: {error}")
    if cause == "electrons":
        report.say("to check it for its own electrons, give them with --nelec NA,NB")
    fields = {"verified": False, "reason": str(error), "cause": cause}
    return fields, {"verified": "no", "cause": cause}
