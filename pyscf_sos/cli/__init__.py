"""The command ``pyscf-sos``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from pyscf_sos.cli import commands
from pyscf_sos.cli.arguments import build_parser
from pyscf_sos.cli.report import Exit, Report
from pyscf_sos.fcidump import FcidumpWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    report = Report(args.json)
    with warnings.catch_warnings():
        warnings.simplefilter("always", FcidumpWarning)
        warnings.showwarning = lambda message, *_, **__: report.warn(str(message))
        try:
            command = {"bound": commands.bound, "verify": commands.verify, "cost": commands.cost}
            return int(command[args.command](args, report))
        except KeyboardInterrupt:
            report.say("interrupted before there was a result")
            return int(Exit.INTERRUPTED)
        except OSError as error:
            report.say(
                f"error: {f'{error.filename}: {error.strerror}' if error.filename else error}"
            )
        except (ValueError, MemoryError, ImportError) as error:
            report.say(f"error: {str(error) or 'out of memory'}")
    return int(Exit.BAD_INPUT)
