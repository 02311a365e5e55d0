"""``pyscf-sos bound``."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace

from pyscf_sos.cli.inputs import (
    check_outputs,
    input_name,
    read_hamiltonian,
)
from pyscf_sos.cli.progress import showing_progress
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.cli.statements import bound_lines, sector_fields
from pyscf_sos.cli.stopping import StopRequests
from pyscf_sos.files.signals import handling_signals
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result


def run(args: Namespace, report: Report) -> Exit:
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
    stop = StopRequests()
    with handling_signals(stop.receive):
        with nullcontext() if args.quiet else showing_progress(report, options) as callback:
            result = WarmSolver().solve(ham, replace(options, callback=callback))
            stop.finishing = True
        try:
            if args.save is not None:
                with report.writing("the certificate was not saved"):
                    result.certificate.save(args.save, None if args.no_integrals else ham)
        finally:
            _print_result(result, report)
    return Exit.SUCCESS if result.converged else Exit.UNCONVERGED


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
        **sector_fields(certificate),
    }
    lines = {
        **bound_lines(result.e_sos, certificate),
        "algebra": certificate.algebra,
        "v2RDM energy": f"{result.e_v2rdm:.10f} (not a bound)",
        "status": result.shortfall(),
    }
    report.result(fields, lines)
    if not result.converged:
        report.say(f"not converged ({result.status}); the bound is valid but may be loose")
