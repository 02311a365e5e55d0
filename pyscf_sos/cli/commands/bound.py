"""``pyscf-sos bound``, and the steps of it that ``bracket`` shares."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

from pyscf_sos.certificate import Target
from pyscf_sos.cli.inputs import announce_resuming, check_outputs, input_name, read_hamiltonian
from pyscf_sos.cli.irreps import irrep_statement
from pyscf_sos.cli.report import Exit, Report, Statement
from pyscf_sos.cli.statements import bound_lines, sector_fields
from pyscf_sos.cli.targets import checked_target, warn_if_not_isym
from pyscf_sos.control.budget import Budget
from pyscf_sos.control.display import showing_progress
from pyscf_sos.control.stop import stoppable_command
from pyscf_sos.files.rdms import save_rdms
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Progress, Result


def run(args: Namespace, report: Report) -> Exit:
    ham, options, _ = read_job(args, report, {})
    with stoppable_command():
        result = solve(ham, options, args, report, WarmSolver(), options.budget())
        try:
            write_files(result, ham, args, report)
        finally:
            report.result(*statement(result, ham))
        return exit_code(result, report)


def read_job(
    args: Namespace, report: Report, more_outputs: dict[str, str | None]
) -> tuple[Hamiltonian, Options, Target | None]:
    outputs = {"--checkpoint": args.checkpoint, "--save": args.save, "--save-rdms": args.save_rdms}
    check_outputs([args.fcidump], outputs | more_outputs)
    options = Options(
        algebra=args.algebra,
        sector=args.sector or Options.sector,
        conv_tol=args.conv_tol,
        wfnsym=args.wfnsym,
        root=args.root,
        solver=args.solver,
        rank=args.rank,
        max_cycle=args.max_cycle,
        max_time=args.max_time,
        max_memory=args.max_memory,
        checkpoint=args.checkpoint,
    )
    ham = read_hamiltonian(args, None if args.quiet else report)
    if ham.nelec is None and options.sector != "fock":
        raise ValueError(f"{input_name(args.fcidump)} has no NELEC; give --nelec, or --sector fock")
    if args.sector is None and ham.spinors:
        report.say("spinors mix the spins, so the sector is 'n'")
        options = replace(options, sector="n")
    if args.sector is None and ham.spin_dependent:
        if options.effective_sector == "spin":
            report.say("the integrals depend on spin, so the sector is 'sz'")
        options = replace(options, sector="sz")
    target = checked_target(ham, options, input_name(args.fcidump))
    if not args.quiet and (irrep := irrep_statement(target, ham)[1].get("irrep")):
        report.say(f"irrep: {irrep}")  # so that a wrong one shows before a long run
    return ham, options, target


def progress_display(
    budget: Budget, options: Options, args: Namespace, report: Report
) -> AbstractContextManager[Callable[[Progress], None] | None]:
    if args.quiet:
        return nullcontext()
    return showing_progress(partial(summary, budget, options.conv_tol), report.progress)


def solve(
    ham: Hamiltonian,
    options: Options,
    args: Namespace,
    report: Report,
    warm: WarmSolver,
    budget: Budget,
) -> Result:
    announce_resuming(args, report)
    with progress_display(budget, options, args, report) as callback:
        result = warm.solve(ham, replace(options, callback=callback), budget)
        budget.stop.finish()
    if result.mixed:
        report.warn(result.describe_mixture())
    warn_if_not_isym(result, ham, report)
    return result


def summary(budget: Budget, conv_tol: float, progress: Progress) -> tuple[str, float]:
    """The bar's caption, and the share done: of the nearest limit, or of the digits wanted."""
    # Rounded down, so that the digits shown are a lower bound too.
    bound = progress.bound // 1e-6 * 1e-6 if math.isfinite(progress.bound) else -math.inf
    error = max(abs(progress.gap), progress.violation, conv_tol)
    digits = math.log(error) / math.log(conv_tol) if error < 1 else 0.0
    caption = f"bound {bound:.6f}  gap {progress.gap:.1e}  step {progress.iteration}"
    return caption, max(budget.spent, digits)


def write_files(result: Result, ham: Hamiltonian, args: Namespace, report: Report) -> None:
    if args.save is not None:
        with report.writing("the certificate was not saved"):
            result.certificate.save(args.save, None if args.no_integrals else ham)
    if args.save_rdms is not None:
        with report.writing("the density matrices were not saved"):
            save_rdms(result, args.save_rdms)


def statement(result: Result, ham: Hamiltonian) -> Statement:
    certificate = result.certificate
    irrep_fields, irrep_lines = irrep_statement(certificate.target, ham)
    names = ("e_sos", "e_v2rdm", "violation", "mixture", "seconds")
    fields = {
        **{name: float(getattr(result, name)) for name in names},
        "converged": result.converged,
        "mixed": bool(result.mixed),
        "status": result.status,
        "solver": result.solver,
        "iterations": int(result.iterations),
        "algebra": certificate.algebra,
        **sector_fields(certificate),
        **irrep_fields,
    }
    lines = {
        **bound_lines(result.e_sos, certificate),
        **irrep_lines,
        "algebra": certificate.algebra,
        "v2RDM energy": f"{result.e_v2rdm:.10f} (not a bound)",
        "status": result.shortfall(),
    }
    if result.mixed:
        lines["mixed"] = f"lower states may have up to {result.mixture:.0%} of the RDMs' weight"
    return fields, lines


def exit_code(result: Result, report: Report) -> Exit:
    if result.converged:
        return Exit.SUCCESS
    report.say(f"not converged ({result.status}); the bound is valid but may be loose")
    return Exit.UNCONVERGED
