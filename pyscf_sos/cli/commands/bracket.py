"""``pyscf-sos bracket``."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import replace
from functools import partial

from pyscf_sos.cli.commands import bound
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.cli.statements import rounded_up, state_name
from pyscf_sos.control.stop import stoppable_command
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.proofs.bracket import Bracket
from pyscf_sos.result import Result
from pyscf_sos.variational.bracket import completed, first_share
from pyscf_sos.variational.upper import UpperBounds


def run(args: Namespace, report: Report) -> Exit:
    ham, options, target = bound.read_job(args, report, {"--save-bracket": args.save_bracket})
    uppers = UpperBounds(ham, options.sector, args.bond_dim, options.memory_limit, target)
    upper, found = uppers.settled(args.upper), None
    method = uppers.first_method(upper) if isinstance(upper, str) else "given"
    with stoppable_command() as stop:
        budget, warm = options.budget(), WarmSolver()
        result = bound.solve(ham, options, args, report, warm, first_share(budget, upper))
        try:
            bound.write_files(result, ham, args, report)
            if isinstance(upper, str) and not (args.quiet or stop.requested):
                report.say(f"computing the upper bound by {method}; Ctrl-C keeps what it has")
            with bound.progress_display(budget, options, args, report) as callback:
                resume = partial(warm.solve, ham, replace(options, callback=callback))
                found, better = completed(result, upper, uppers, budget, callback, resume)
            stop.finish()
            if better is not result:
                bound.write_files(result := better, ham, args, report)
            if args.save_bracket is not None:
                with report.writing("the bracket was not saved"):
                    found.save(args.save_bracket, integrals=not args.no_integrals)
        except (ValueError, MemoryError, RuntimeError) as error:
            report.fail(str(error) or "out of memory")
        finally:
            found = found if found and found.upper < math.inf else None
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
        fields |= {"upper": found.upper, "width": found.width, "assumed": found.assumed}
        if (witness := found.witness) is not None:
            fields["upper_method"], source = witness.method, f"by {witness.method}"
        else:
            source = (
                f"{'given' if method == 'given' else 'unchecked'}, and assumed to be variational"
            )
        ends |= {
            "upper bound": f"{rounded_up(found.upper)} ({source})",
            "width": f"{found.width:.3g}",
        }
        if result.certificate.target is not None:
            ends["encloses"] = f"the energy of {state_name(result.certificate)}"
    report.result(fields, ends | lines)
