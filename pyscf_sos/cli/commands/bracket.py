"""``pyscf-sos bracket``."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from pyscf_sos.cli.commands import bound
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.cli.statements import rounded_up, state_name
from pyscf_sos.control.stop import stoppable_command
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.interval import Bracket
from pyscf_sos.result import Result
from pyscf_sos.variational.bracket import bound_and_method, ordered, settled_method


def run(args: Namespace, report: Report) -> Exit:
    ham, options, target = bound.read_job(args, report)
    request = (ham, options.sector, args.upper, args.bond_dim, options.memory_limit, target)
    upper, found = settled_method(*request), None
    method = upper if isinstance(upper, str) else "given"
    with stoppable_command() as stop:
        result = bound.solve(ham, options, args, report)
        try:
            bound.write_files(result, ham, args, report)
            if isinstance(upper, str):
                if not (args.quiet or stop.requested):
                    report.say(f"computing the upper bound by {method}; Ctrl-C skips this")
                upper, method = stop.require(partial(bound_and_method, *request))
            found = ordered(ham, options.sector, result.e_sos, upper, target)
        except KeyboardInterrupt:
            report.warn("interrupted, so there is no upper bound")
        except (ValueError, MemoryError, RuntimeError) as error:
            report.fail(str(error) or "out of memory")
        finally:
            _print_result(result, ham, found, method, report)
        code = bound.exit_code(result, report)
    return Exit.UNCONVERGED if found is None else code


def _print_result(
    result: Result, ham: Hamiltonian, found: Bracket | None, method: str, report: Report
) -> None:
    fields, lines = bound.statement(result, ham)
    fields |= {"lower": result.e_sos, "upper": None, "width": None, "upper_method": method}
    ends = {"lower bound": lines["lower bound"], "upper bound": "none"}
    if found is not None:
        fields |= {"upper": found.upper, "width": found.width}
        source = "given, and taken to be variational" if method == "given" else f"by {method}"
        ends |= {
            "upper bound": f"{rounded_up(found.upper)} ({source})",
            "width": f"{found.width:.3g}",
        }
        if result.certificate.target is not None:
            ends["encloses"] = f"the energy of {state_name(result.certificate)}"
    report.result(fields, ends | lines)
