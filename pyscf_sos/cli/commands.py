"""The commands ``bound``, ``verify`` and ``cost``."""

from __future__ import annotations

import os
import signal
import warnings
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.cli.inputs import (
    READING_FLAGS,
    STANDARD_INPUT,
    check_outputs,
    input_name,
    read_certificate,
    read_hamiltonian,
)
from pyscf_sos.cli.pricing_effort import pricing_effort
from pyscf_sos.cli.progress import showing_progress
from pyscf_sos.cli.report import Exit, Report, describe_error
from pyscf_sos.errors import VerificationError
from pyscf_sos.files.signals import handling_signals
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.result import Result
from pyscf_sos.verifier.effort import Limits
from pyscf_sos.verifier.fingerprint import difference
from pyscf_sos.verifier.vacuity import warn_if_possibly_vacuous

_COST_LABELS = {
    "normalization": "normalization",
    "gap": "gap",
    "lambda_eff": "effective lambda",
    "walk_steps": "walk steps",
    "toffolis_per_step": "Toffolis per step",
    "toffolis": "Toffolis",
}


def bound(args: Namespace, report: Report) -> Exit:
    check_outputs([args.fcidump], {"--checkpoint": args.checkpoint, "--save": args.save})
    options = Options(
        algebra=args.algebra,
        sector=args.sector or Options.sector,
        conv_tol=args.conv_tol,
        solver=args.solver,
        rank=args.rank,
        max_cycle=args.max_cycle,
        max_time=args.max_time,
        max_memory=args.max_memory,
        checkpoint=args.checkpoint,
    )
    ham = read_hamiltonian(args)
    if ham.nelec is None and options.sector != "fock":
        raise ValueError(f"{input_name(args.fcidump)} has no NELEC; give --nelec, or --sector fock")
    if args.sector is None and ham.spin_dependent and options.effective_sector == "spin":
        report.say("the integrals depend on spin, so the sector is 'sz'")
        options = replace(options, sector="sz")
    if args.checkpoint is not None and os.path.exists(args.checkpoint):
        report.say(f"resuming from {args.checkpoint}")
    stop = _StopRequests()
    with handling_signals(stop.receive):
        with nullcontext() if args.quiet else showing_progress(report, options) as callback:
            result = WarmSolver().solve(ham, replace(options, callback=callback))
            stop.finishing = True
        try:
            if args.save is not None:
                result.certificate.save(args.save, None if args.no_integrals else ham)
        except OSError as error:
            report.fail(f"the certificate was not saved: {describe_error(error)}")
        finally:
            _print_result(result, report)
    return Exit.SUCCESS if result.converged else Exit.UNCONVERGED


class _StopRequests:
    """Turns a batch system's SIGTERM and a lost terminal's SIGHUP into Ctrl-C.

    Attributes:
        finishing: there is a result, and only writing it is left, so requests are ignored.
    """

    def __init__(self) -> None:
        self.finishing = self._requested = False

    def receive(self, number: int) -> None:
        # A second request aborts. But one hang-up comes twice: from the kernel, and the shell.
        if not self.finishing and not (self._requested and number == signal.SIGHUP):
            self._requested = True
            raise KeyboardInterrupt


def verify(args: Namespace, report: Report) -> Exit:
    if args.certificate == args.fcidump == STANDARD_INPUT:
        raise ValueError("only one of the two files can come from standard input")
    check_outputs([args.certificate, args.fcidump], {"--export-integrals": args.export_integrals})
    certificate = read_certificate(args)
    if args.export_integrals is not None:
        _export_integrals(certificate, args, report)
    ham = _stored_hamiltonian(certificate, args) if args.fcidump is None else read_hamiltonian(args)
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
        {"verified": True, "lower_bound": proven, **_sector_fields(certificate), **source_fields},
        {"verified": "yes", **_bound_lines(proven, certificate), **source_lines},
    )
    return Exit.SUCCESS


def _export_integrals(certificate: Certificate, args: Namespace, report: Report) -> None:
    stored = certificate.hamiltonian
    if not isinstance(stored, Hamiltonian):
        held = "no integrals" if stored is None else "a table of terms, which FCIDUMP cannot hold"
        raise ValueError(f"{input_name(args.certificate)} stores {held}")
    # Factors are multiplied out, and each integral then takes a line of text.
    size = stored.norb**4
    limits = Limits.chosen(stored.norb, args.max_work, args.max_memory)
    limits.check(steps=2.0 * size, nbytes=4.0 * size)
    try:
        stored.to_fcidump(args.export_integrals)
    except OSError as error:
        report.fail(f"the integrals were not exported: {describe_error(error)}")


def _stored_hamiltonian(certificate: Certificate, args: Namespace) -> Hamiltonian | Polynomials:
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
        fields |= _sector_fields(certificate)
        lines["claimed"] = repr(certificate.lower_bound)
        lines |= _bound_lines(error.proven, certificate, label="proves only")
    source_fields, source_lines = _source(certificate, ham, args)
    report.result(fields | source_fields, lines | source_lines)


def cost(args: Namespace, report: Report) -> Exit:
    certificate = read_certificate(args)
    effort = pricing_effort(certificate)
    limits = Limits.chosen(certificate.norb, args.max_work, args.max_memory)
    limits.check(effort.steps, effort.nbytes(certificate.norb))
    warn_if_possibly_vacuous(certificate)
    with warnings.catch_warnings(action="ignore"):
        import openfermion_sos  # OpenFermion takes seconds to import

    decomposition = openfermion_sos.from_certificate(certificate)
    try:
        estimate = openfermion_sos.estimate_cost(
            decomposition, energy=args.energy, precision=args.precision
        )
    except ArithmeticError:
        raise ValueError("the cost of this certificate is beyond the range of doubles") from None
    fields = {name: getattr(estimate, name) for name in _COST_LABELS}
    lines = {
        _COST_LABELS[name]: "no model for this algebra" if value is None else f"{value:.10g}"
        for name, value in fields.items()
    }
    report.result({**fields, "energy": args.energy, "precision": args.precision}, lines)
    return Exit.SUCCESS


def _print_result(result: Result, report: Report) -> None:
    certificate = result.certificate
    names = ("e_sos", "e_v2rdm", "violation", "seconds")
    fields = {
        **{name: float(getattr(result, name)) for name in names},
        "converged": result.converged,
        "status": result.status,
        "solver": result.solver,
        "iterations": int(result.iterations),
        "algebra": certificate.algebra,
        **_sector_fields(certificate),
    }
    lines = {
        **_bound_lines(result.e_sos, certificate),
        "algebra": certificate.algebra,
        "v2RDM energy": f"{result.e_v2rdm:.10f} (not a bound)",
        "status": result.shortfall(),
    }
    report.result(fields, lines)
    if not result.converged:
        report.say(f"not converged ({result.status}); the bound is valid but may be loose")


def _sector_fields(certificate: Certificate) -> dict[str, Any]:
    return {
        "sector": certificate.sector,
        "norb": certificate.norb,
        "nelec": None if certificate.sector == "fock" else certificate.nelec,
        "states": certificate.describe_states(),
    }


def _bound_lines(
    value: float, certificate: Certificate, label: str = "lower bound"
) -> dict[str, str]:
    # Rounded down, so that the printed digits are a lower bound too.
    exact = Decimal(value)
    if 0 < abs(value) < 1e-3:
        digits = f"{Context(prec=11, rounding=ROUND_FLOOR).plus(exact):e}"
    else:
        digits = f"{exact.quantize(Decimal('1e-10'), ROUND_FLOOR, Context(prec=400)):f}"
    return {
        label: digits,
        "sector": certificate.sector,
        "holds for": certificate.describe_states(),
    }
