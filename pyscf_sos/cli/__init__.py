"""The command ``pyscf-sos``."""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module

from pyscf_sos.cli.arguments import build_parser
from pyscf_sos.cli.report import Exit, Report, describe_error


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    report = Report(args.json)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
        try:
            with warnings.catch_warnings(action="ignore"):
                # Not at the top, since the help should not wait for PySCF.
                command = import_module(f"pyscf_sos.cli.commands.{args.command}")
            code = command.run(args, report)
            return int(Exit.BAD_INPUT if report.failed and code != Exit.NOT_PROVEN else code)
        except KeyboardInterrupt:
            report.say("interrupted before there was a result")
            return int(Exit.INTERRUPTED)
        except OSError as error:
            report.say(f"error: {describe_error(error)}")
        except (ValueError, MemoryError, ImportError) as error:
            report.say(f"error: {str(error) or 'out of memory'}")
        except Exception:  # Python's own exit code for this is that of a false certificate
            report.say(f"internal error\n{traceback.format_exc()}")
            return int(Exit.INTERNAL_ERROR)
    return int(Exit.BAD_INPUT)
