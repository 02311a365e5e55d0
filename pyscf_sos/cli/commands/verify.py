"""``pyscf-sos verify``."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.cli.inputs import (
    READING_FLAGS,
    STANDARD_INPUT,
    check_outputs,
    input_name,
    read_hamiltonian,
    read_proof,
)
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.cli.statements import bound_lines, rounded_down, rounded_up, sector_fields
from pyscf_sos.errors import VerificationError
from pyscf_sos.files.interval_file import load_either
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.verifier.effort import Limits
from pyscf_sos.verifier.fingerprint import difference


def run(args: Namespace, report: Report) -> Exit:
    if args.certificate == args.fcidump == STANDARD_INPUT:
        raise ValueError("only one of the two files can come from standard input")
    check_outputs([args.certificate, args.fcidump], {"--export-integrals": args.export_integrals})
    proof = read_proof(args, load_either)
    if args.export_integrals is not None:
        _export_integrals(proof, args, report)
    ham = _stored_hamiltonian(proof, args) if args.fcidump is None else read_hamiltonian(args)
    if isinstance(proof, Interval):
        return _verify_interval(proof, ham, args, report)
    return _verify_bound(proof, ham, args, report)


def _verify_interval(
    interval: Interval, ham: Hamiltonian | Polynomials, args: Namespace, report: Report
) -> Exit:
    # The ends are certificates for other operators, whose fingerprints say nothing of this one.
    about = replace(interval.ends[0].certificate, hamiltonian=interval.hamiltonian, fingerprint=())
    source_fields, source_lines = _source(about, ham, args)
    try:
        lower, upper = interval.verify(ham, max_work=args.max_work, max_memory=args.max_memory)
    except VerificationError as error:
        report.say(f"not verified: {error}")
        fields = {"verified": False, "reason": str(error), "cause": error.cause}
        report.result(
            fields | source_fields, {"verified": "no", "cause": error.cause} | source_lines
        )
        return Exit.NOT_PROVEN
    fields = {"verified": True, "lower": lower, "upper": upper, "ceiling": interval.ceiling}
    fields |= sector_fields(about) | {"states": interval.describe_states()}
    lines = {
        "verified": "yes",
        "interval": f"{rounded_down(lower)} <= <A> <= {rounded_up(upper)}",
        "operator A": "the file's own, as its author stored it",
        "sector": about.sector,
        "holds for": interval.describe_states(),
        "not checked": "that the ground state is among those",
    }
    report.result(fields | source_fields, lines | source_lines)
    return Exit.SUCCESS


def _verify_bound(
    certificate: Certificate, ham: Hamiltonian | Polynomials, args: Namespace, report: Report
) -> Exit:
    try:
        proven = certificate.verify(ham, max_work=args.max_work, max_memory=args.max_memory)
    except VerificationError as error:
        _print_failure(error, certificate, ham, args, report)
        return Exit.NOT_PROVEN
    found = None if args.fcidump is None else difference(certificate, ham)
    if found is not None and not found.negligible:
        report.warn("the certificate was made for other integrals, but its proof holds for these")
    source_fields, source_lines = _source(certificate, ham, args)
    report.result(
        {"verified": True, "lower_bound": proven, **sector_fields(certificate), **source_fields},
        {"verified": "yes", **bound_lines(proven, certificate), **source_lines},
    )
    return Exit.SUCCESS


def _export_integrals(certificate: Certificate | Interval, args: Namespace, report: Report) -> None:
    stored = certificate.hamiltonian
    if not isinstance(stored, Hamiltonian):
        held = "no integrals" if stored is None else "a table of terms, which FCIDUMP cannot hold"
        raise ValueError(f"{input_name(args.certificate)} stores {held}")
    # Factors are multiplied out, and each integral then takes a line of text.
    size = stored.norb**4
    limits = Limits.chosen(stored.norb, args.max_work, args.max_memory)
    limits.check(steps=2.0 * size, nbytes=4.0 * size)
    with report.writing("the integrals were not exported"):
        stored.to_fcidump(args.export_integrals)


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


def _source(
    certificate: Certificate, ham: Hamiltonian | Polynomials, args: Namespace
) -> tuple[dict[str, Any], dict[str, str]]:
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


def _print_failure(
    error: VerificationError,
    certificate: Certificate,
    ham: Hamiltonian | Polynomials,
    args: Namespace,
    report: Report,
) -> None:
    report.say(f"not verified: {error}")
    if error.cause == "electrons":
        report.say("to check it for its own electrons, give them with --nelec NA,NB")
    fields = {
        "verified": False,
        "reason": str(error),
        "cause": error.cause,
        "claimed_bound": certificate.lower_bound,
        "proven_bound": error.proven,
    }
    lines = {"verified": "no", "cause": error.cause}
    if error.proven is not None:
        fields |= sector_fields(certificate)
        lines["claimed"] = repr(certificate.lower_bound)
        lines |= bound_lines(error.proven, certificate, label="proves only")
    source_fields, source_lines = _source(certificate, ham, args)
    report.result(fields | source_fields, lines | source_lines)
