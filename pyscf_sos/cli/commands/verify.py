"""``pyscf-sos verify``."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import replace
from functools import partial

from pyscf_sos.certificate import Certificate, Target
from pyscf_sos.checking import Source, check_species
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
from pyscf_sos.cli.statements import (
    bound_lines,
    ceiling_lines,
    describing_effort,
    interval_lines,
    sector_fields,
)
from pyscf_sos.cli.verdicts import (
    bracket_statement,
    gap_statement,
    molecule_statement,
    refusal,
    verdict,
)
from pyscf_sos.errors import MemoryLimitError, VerificationError
from pyscf_sos.files.loading import load_within
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Interval
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.proofs.bracket import SIDES, Bracket, added
from pyscf_sos.proofs.gap import Gap
from pyscf_sos.verifier.diagnosis import describe_crossing, difference
from pyscf_sos.verifier.effort import (
    Effort,
    Limits,
    comparison_effort,
    memory_limit,
    stored_bytes,
    unpacking_effort,
)
from pyscf_sos.verifier.entry import Check, check_interval, verify

_MOLECULE_UNCHECKED = ". Only --rebuild checks that they are those of the molecule"


def run(args: Namespace, report: Report) -> Exit:
    _check_flags(args)
    # The default limit on work depends on the file, so it applies once that is read.
    proof, spent = read_proof(args, partial(load_within, max_work=args.max_work or math.inf))
    source = Source(rebuild=args.rebuild, max_work=args.max_work, max_memory=args.max_memory)
    try:
        if isinstance(proof, Bracket | Gap):
            fields, lines = _two_sided(proof, spent, source, args, report)
        else:
            fields, lines = _single_hamiltonian(proof, spent, source, args, report)
    except VerificationError as error:
        fields, lines = refusal(error, report)
    report.result(fields, lines)
    return Exit.SUCCESS if fields["verified"] else Exit.NOT_PROVEN


def _check_flags(args: Namespace) -> None:
    if args.certificate == args.fcidump == STANDARD_INPUT:
        raise ValueError("only one of the two files can come from standard input")
    if args.rebuild and args.fcidump is not None:
        raise ValueError("--rebuild computes the integrals itself, so it takes no FCIDUMP file")
    for flag in READING_FLAGS if args.fcidump is None else ():
        if getattr(args, flag) is not None:
            raise ValueError(
                f"--{flag.replace('_', '-')} is for an FCIDUMP file, and none is given"
            )
    check_outputs([args.certificate, args.fcidump], {"--export-integrals": args.export_integrals})


def _two_sided(
    proof: Bracket | Gap, spent: Effort, source: Source, args: Namespace, report: Report
) -> Statement:
    species = (*proof.a.species, *proof.b.species) if isinstance(proof, Gap) else proof.species
    for flag, name in (
        ("an FCIDUMP file", args.fcidump),
        ("--export-integrals", args.export_integrals),
    ):
        if name is not None and len(species) > 1:
            raise ValueError(f"{flag} is for one Hamiltonian, and this file has {len(species)}")
    if args.export_integrals is not None:
        about = species[0].certificate or species[0].witness
        spent += _export_integrals(
            species[0].hamiltonian, about.target if about else None, spent, args, report
        )
    given = None if args.fcidump is None else [_read_beside(spent.held, args)]
    if not (given or args.rebuild):
        for one in species:
            if one.certificate or one.witness:
                _stored_hamiltonian(one, args)
    source = replace(source, beside=Effort(steps=spent.steps))
    proven, failure = check_species(species, given, source)
    if isinstance(proof, Gap):
        split = len(proof.a.species)
        fields, lines = gap_statement(Gap.between(added(proven[:split]), added(proven[split:])))
    else:
        fields, lines = bracket_statement(added(proven))
    verdict_fields, verdict_lines = verdict(failure, fields["assumed"], report)
    if failure is not None:
        fields = {f"proven_{key}" if key in SIDES else key: value for key, value in fields.items()}
    source_fields, source_lines = _origin(args)
    if not args.rebuild and any(one.molecule for one in species):
        source_lines["integrals"] += _MOLECULE_UNCHECKED
    return verdict_fields | fields | source_fields, verdict_lines | lines | source_lines


def _single_hamiltonian(
    proof: Certificate | Interval, spent: Effort, source: Source, args: Namespace, report: Report
) -> Statement:
    about = proof.ends[0].certificate if isinstance(proof, Interval) else proof
    if args.export_integrals is not None:
        spent += _export_integrals(proof.hamiltonian, about.target, spent, args, report)
    limits = Limits.chosen(about.norb, args.max_work, args.max_memory, spent)
    if args.fcidump is None and not args.rebuild:
        ham = _stored_hamiltonian(proof, args)
    else:
        ham = source.integrals(proof) if args.rebuild else _read_beside(spent.held, args)
        limits = limits.less(0.0, stored_bytes(ham))
    # Also a certificate that is refused gets a report.
    reporting = comparison_effort(proof.hamiltonian, ham) + describing_effort(about)
    limits.check(reporting.steps, reporting.scratch)
    # The verifier counts the arrays of the proof, but not the Hamiltonian.
    check = source.check(Effort(steps=spent.steps + reporting.steps, held=stored_bytes(ham)))
    if isinstance(proof, Interval):
        assert isinstance(ham, Hamiltonian)
        fields, lines = _verify_interval(proof, ham, check, report)
        # The ends are certificates for other operators, whose fingerprints say nothing of this one.
        about = replace(about, hamiltonian=proof.hamiltonian, fingerprint=())
    else:
        fields, lines = _verify_bound(proof, ham, check, args, report)
    if "states" in fields:
        file = None if args.fcidump is None else ham
        irrep_fields, irrep_lines = compared_irreps(about.target, file, report, args.rebuild)
        fields, lines = fields | irrep_fields, lines | irrep_lines
    molecule_fields, molecule_lines = molecule_statement(proof.molecule)
    source_fields, source_lines = _source(about, ham, args)
    if proof.molecule is not None and not args.rebuild:
        source_lines["integrals"] += _MOLECULE_UNCHECKED
    return fields | molecule_fields | source_fields, lines | molecule_lines | source_lines


def _read_beside(held: float, args: Namespace) -> Hamiltonian:
    """Read the FCIDUMP file in the memory that the proof leaves."""
    limit = memory_limit(args.max_memory)
    try:
        return read_hamiltonian(Namespace(**vars(args) | {"max_memory": limit - held / 1e6}))
    except MemoryLimitError as error:
        share = f"the certificate takes the other {held / 1e6:.3g} of {limit:g} MB"
        raise MemoryLimitError(f"{error}; {share}") from None


def _verify_interval(
    interval: Interval, ham: Hamiltonian, check: Check, report: Report
) -> Statement:
    try:
        proven, failure = check_interval(interval, ham, interval.operator, check)
    except VerificationError as error:
        return refusal(error, report)
    fields, lines = verdict(failure, (), report)
    key, label = ("", "interval") if failure is None else ("proven_", "proves only")
    witnessed = interval.witness is not None and failure is None
    if proven.lower > proven.upper:
        fields["no_eigenstate_up_to"] = interval.ceiling
        lines["proves"] = describe_crossing(interval)
    else:
        fields |= {f"{key}lower": proven.lower, f"{key}upper": proven.upper}
        lines |= interval_lines(proven.lower, proven.upper, interval, label)
        lines |= ceiling_lines(interval, witnessed)
    fields |= {"ceiling": interval.ceiling, **sector_fields(interval.ends[0].certificate)}
    fields |= {"states": interval.describe_states(), "assumed": [] if witnessed else ["ceiling"]}
    return fields, lines


def _verify_bound(
    certificate: Certificate,
    ham: Hamiltonian | Polynomials,
    check: Check,
    args: Namespace,
    report: Report,
) -> Statement:
    try:
        proven = verify(certificate, ham, check)
    except VerificationError as error:
        fields, lines = refusal(error, report)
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
    proof: Certificate | Interval | Bracket, args: Namespace
) -> Hamiltonian | Polynomials:
    if proof.hamiltonian is None:
        name = input_name(args.certificate)
        raise ValueError(
            f"{name} stores no integrals; give the FCIDUMP file after it, or --rebuild if it "
            "records its molecule"
        )
    return proof.hamiltonian


def _origin(args: Namespace) -> Statement:
    """Whose integrals were used."""
    kind, line = "certificate", "the certificate's own, as its author stored them"
    if args.rebuild:
        kind, line = "rebuilt", "computed anew from the atoms, basis and orbitals in the file"
    elif args.fcidump is not None:
        kind, line = "fcidump", f"from {input_name(args.fcidump)}"
    return {"integrals": kind, "fcidump": args.fcidump}, {"integrals": line}


def _source(certificate: Certificate, ham: Hamiltonian | Polynomials, args: Namespace) -> Statement:
    """That, and how far the stored ones are from them."""
    fields, lines = _origin(args)
    fields["stored_difference"] = None
    other = certificate.hamiltonian is not None and certificate.hamiltonian is not ham
    if other and (found := difference(certificate, ham)):
        fields["stored_difference"] = found.relative
        answer = "agree" if found.negligible else f"differ by {found.relative:.0e} of their size"
        lines["integrals"] += f"; those stored in the certificate {answer}"
    return fields, lines
