"""``pyscf-sos fit``."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from pyscf_sos.cli.inputs import announce_resuming, check_outputs, input_name, read_hamiltonian
from pyscf_sos.cli.pricing import adapter, cost_fields, priced
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.control.stop import Stop, stoppable_command
from pyscf_sos.hamiltonian import Hamiltonian

_SETTINGS = (
    *("energy", "frobenius_error", "shape", "precision", "rotation_bits", "coefficient_bits"),
    *("seed", "max_cycle", "max_time", "checkpoint"),
)
_FIELDS = (
    *("frobenius_error", "error_limit", "within_limit", "energy_error_bound"),
    *("reference", "status", "iterations", "seconds"),
)
_FOR_ACCURACY = ("energy", "physical_error_rate", "seed", "max_cycle", "max_time", "checkpoint")
_CHOSEN_BY_ACCURACY = (
    *("--frobenius-error", "--shape", "--error-method", "--precision", "--max-table-error"),
    *("--rotation-bits", "--coefficient-bits", "--superposition-bits"),
)


def run(args: Namespace, report: Report) -> Exit:
    _check_flags(args)
    outputs = {"--checkpoint": args.checkpoint, "--save": args.save, "--export": args.export}
    check_outputs([args.fcidump], outputs)
    ham = read_hamiltonian(args, None if args.quiet else report)
    if ham.nelec is None:
        raise ValueError(f"{input_name(args.fcidump)} has no NELEC; give --nelec")
    announce_resuming(args, report)
    return (_fit if args.accuracy is None else _estimate)(ham, args, report)


def _check_flags(args: Namespace) -> None:
    if args.accuracy is None and args.objective is not None:
        raise ValueError("--objective needs --accuracy")
    clashes = [flag for flag in getattr(args, "given", ()) if flag in _CHOSEN_BY_ACCURACY]
    if args.accuracy is not None and clashes:
        raise ValueError(f"--accuracy chooses what {clashes[0]} would set; give one of them")


def _estimate(ham: Hamiltonian, args: Namespace, report: Report) -> Exit:
    settings = {name: getattr(args, name) for name in _FOR_ACCURACY}
    settings |= {"objective": args.objective or "toffolis", "verbose": not args.quiet}
    with stoppable_command() as stop:
        found = adapter().estimate_resources(ham, args.accuracy, **settings)
        stop.finish()
        _write_files(found.fit, args, report)
        fields = cost_fields(found.cost) | {name: getattr(found.fit, name) for name in _FIELDS}
        fields |= {name: getattr(found, name) for name in ("accuracy", "objective", "seconds")}
        fields["precision"] = found.errors.phase_estimation
        fields["errors"] = asdict(found.errors) | {"total": found.errors.total}
        report.result(fields, str(found))
    return Exit.SUCCESS


def _fit(ham: Hamiltonian, args: Namespace, report: Report) -> Exit:
    settings = {name: getattr(args, name) for name in _SETTINGS}
    with stoppable_command() as stop:
        fit = adapter().fit_dfthc(ham, verbose=not args.quiet, **settings)
        stop.finish()
        _write_files(fit, args, report)
        fields, cost_lines = priced(fit.decomposition, fit.energy, args)
        fields |= {name: getattr(fit, name) for name in _FIELDS}
        method, error = _energy_error(fit, args, report, stop)
        limit = "" if fit.error_limit is None else f" (limit {fit.error_limit:.6g})"
        estimate = "not estimated" if error is None else f"{error:.3g} (an estimate, by {method})"
        lines = {
            "status": fit.status,
            "Frobenius error": f"{fit.frobenius_error:.6g}{limit}",
            "energy error": estimate,
            "bound on its size": f"{1.001 * fit.energy_error_bound:.4g}",  # rounded up
        }
        fields |= {"shape": fit.shape, "energy_error": error, "energy_error_method": method}
        report.result(fields, lines | cost_lines)
    return Exit.SUCCESS if fit.within_limit else Exit.UNCONVERGED


def _write_files(fit: Any, args: Namespace, report: Report) -> None:
    if args.save is not None:
        with report.writing("the certificate was not saved"):
            fit.decomposition.certificate.save(args.save, fit.hamiltonian)
    if args.export is not None:
        with report.writing("the factors were not exported"):
            adapter().export_dfthc(fit.decomposition, args.export)


def _energy_error(
    fit: Any, args: Namespace, report: Report, stop: Stop
) -> tuple[str | None, float | None]:
    """The method and its estimate. This may take minutes, so a signal can skip it."""
    if args.error_method == "none" or stop.requested:
        return None, None
    auto = args.error_method == "auto"
    method = fit.energy_error_method if auto else args.error_method
    if not args.quiet:
        report.say(f"estimating the energy error by {method}; Ctrl-C skips this")
    try:
        return method, stop.require(
            lambda: fit.energy_error if auto else fit.estimate_error(method)
        )
    except KeyboardInterrupt:
        report.warn("the estimate of the energy error was interrupted")
    except (ValueError, MemoryError, ImportError, RuntimeError) as error:
        report.fail(f"the energy error was not estimated: {error}")
    return None, None
