"""``pyscf-sos bracket``."""

from __future__ import annotations

from argparse import Namespace

from pyscf_sos.cli.commands import bound
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.cli.statements import rounded_up
from pyscf_sos.cli.stopping import StopRequests
from pyscf_sos.files.signals import handling_signals
from pyscf_sos.interval import Bracket
from pyscf_sos.result import Result
from pyscf_sos.variational.bracket import bound_and_method, ordered, settled_method


def run(args: Namespace, report: Report) -> Exit:
    ham, options = bound.read_job(args, report)
    sector, limits = options.sector, (args.bond_dim, options.memory_limit)
    method = settled_method(ham, sector, args.upper, *limits)
    stop, found = StopRequests(), None
    with handling_signals(stop.receive):
        result = bound.solve(ham, options, args, report, stop)
        try:
            bound.write_files(result, ham, args, report)
            if isinstance(method, str) and stop.requested:
                raise KeyboardInterrupt
            if isinstance(method, str) and not args.quiet:
                report.say(f"computing the upper bound by {method}; Ctrl-C skips this")
            stop.finishing = False
            upper, method = bound_and_method(ham, sector, args.upper, *limits)
            found = ordered(ham, sector, result.e_sos, upper)
        except KeyboardInterrupt:
            report.warn("interrupted, so there is no upper bound")
        except (ValueError, MemoryError, RuntimeError) as error:
            report.fail(str(error) or "out of memory")
        finally:
            stop.finishing = True
            _print_result(result, found, method if isinstance(method, str) else "given", report)
        code = bound.exit_code(result, report)
    return Exit.UNCONVERGED if found is None else code


def _print_result(result: Result, found: Bracket | None, method: str, report: Report) -> None:
    fields, lines = bound.statement(result)
    fields |= {"lower": result.e_sos, "upper": None, "width": None, "upper_method": method}
    ends = {"lower bound": lines["lower bound"], "upper bound": "none"}
    if found is not None:
        fields |= {"upper": found.upper, "width": found.width}
        source = "given, and taken to be variational" if method == "given" else f"by {method}"
        ends |= {
            "upper bound": f"{rounded_up(found.upper)} ({source})",
            "width": f"{found.width:.3g}",
        }
    report.result(fields, ends | lines)
