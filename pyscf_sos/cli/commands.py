"""The commands ``bound``, ``verify`` and ``cost``."""

from __future__ import annotations

import os
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from itertools import combinations
from typing import Any

from pyscf_sos.certificate import Certificate
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.errors import VerificationError
from pyscf_sos.files.atomic import check_writable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result
from pyscf_sos.verifier.fingerprint import mismatch

_COST_LABELS = {
    "normalization": "normalization",
    "gap": "gap",
    "lambda_eff": "effective lambda",
    "walk_steps": "walk steps",
    "toffolis_per_step": "Toffolis per step",
    "toffolis": "Toffolis",
}


def bound(args: Namespace, report: Report) -> Exit:
    _check_outputs(args)
    options = Options(
        algebra=args.algebra,
        sector=args.sector or Options.sector,
        conv_tol=args.conv_tol,
        solver=args.solver,
        max_cycle=args.max_cycle,
        max_time=args.max_time,
        max_memory=args.max_memory,
        checkpoint=args.checkpoint,
        callback=None if args.quiet else report.progress,
    )
    ham = _hamiltonian(args)
    if ham.nelec is None and options.sector != "fock":
        raise ValueError(f"{args.fcidump} has no NELEC; give --nelec, or --sector fock")
    if args.sector is None and ham.spin_dependent and options.effective_sector == "spin":
        report.say("the integrals depend on spin, so the sector is 'sz'")
        options = replace(options, sector="sz")
    if args.checkpoint is not None and os.path.exists(args.checkpoint):
        report.say(f"resuming from {args.checkpoint}")
    with _termination_as_interrupt():
        result = WarmSolver().solve(ham, options)
    try:
        if args.save is not None:
            result.certificate.save(args.save)
    finally:  # a full disk must not cost the number too
        _print_result(result, report)
    return Exit.SUCCESS if result.converged else Exit.UNCONVERGED


def verify(args: Namespace, report: Report) -> Exit:
    certificate = Certificate.load(args.certificate)
    ham = _hamiltonian(args)
    try:
        proven = certificate.verify(ham)
    except VerificationError as error:
        report.say(f"not verified: {error}")
        if "the Hamiltonian has nelec" in str(error):
            report.say("to check it for its own electrons, give them with --nelec NA,NB")
        report.result({"verified": False, "reason": str(error)}, {"verified": "no"})
        return Exit.NOT_PROVEN
    if mismatch(certificate.fingerprint, ham):
        report.warn("the certificate was made for other integrals, but its proof holds for these")
    report.result(
        {"verified": True, "lower_bound": proven, **_sector_fields(certificate)},
        {"verified": "yes", **_bound_lines(proven, certificate)},
    )
    return Exit.SUCCESS


def cost(args: Namespace, report: Report) -> Exit:
    certificate = Certificate.load(args.certificate)
    import openfermion_sos  # OpenFermion takes seconds to import

    decomposition = openfermion_sos.from_certificate(certificate)
    estimate = openfermion_sos.estimate_cost(
        decomposition, energy=args.energy, precision=args.precision
    )
    fields = {name: getattr(estimate, name) for name in _COST_LABELS}
    lines = {
        _COST_LABELS[name]: "no model for this algebra" if value is None else f"{value:.10g}"
        for name, value in fields.items()
    }
    report.result({**fields, "energy": args.energy, "precision": args.precision}, lines)
    return Exit.SUCCESS


def _hamiltonian(args: Namespace) -> Hamiltonian:
    return Hamiltonian.from_fcidump(
        args.fcidump, args.nelec, spin=args.spin, symmetry=args.symmetry, max_memory=args.max_memory
    )


def _check_outputs(args: Namespace) -> None:
    named = {"the input": args.fcidump, "--checkpoint": args.checkpoint, "--save": args.save}
    paths = [(role, path) for role, path in named.items() if path is not None]
    for (first, a), (second, b) in combinations(paths, 2):
        both = os.path.exists(a) and os.path.exists(b)
        if os.path.samefile(a, b) if both else os.path.realpath(a) == os.path.realpath(b):
            raise ValueError(f"{second} {b} would overwrite {first}; choose another path")
    for _, path in paths[1:]:
        check_writable(path)
        check_writable(os.path.realpath(path))  # where a symbolic link leads


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system sends SIGTERM at its time limit. The bound so far should survive that."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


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


def _bound_lines(value: float, certificate: Certificate) -> dict[str, str]:
    # Rounded down, so that the printed digits are a lower bound too.
    digits = Decimal(value).quantize(Decimal("1e-10"), ROUND_FLOOR, Context(prec=400))
    return {
        "lower bound": f"{digits:f}",
        "sector": certificate.sector,
        "holds for": certificate.describe_states(),
    }
