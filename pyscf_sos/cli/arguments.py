"""The commands and their help."""

from __future__ import annotations

import re
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from importlib import metadata

from pyscf_sos.cli import flags
from pyscf_sos.cli.values import positive

_EPILOG = """\
examples:
  pyscf-sos bound FCIDUMP --save cert.h5
  pyscf-sos bound FCIDUMP --wfnsym 2
  pyscf-sos bracket FCIDUMP --frozen-core 2 --active 12
  pyscf-sos verify cert.h5
  pyscf-sos verify cert.h5 FCIDUMP
  pyscf-sos verify gap.h5 --rebuild
  pyscf-sos cost cert.h5 --energy -1.137
  pyscf-sos fit FCIDUMP --frobenius-error 0.02 --export factors.npz

exit codes:
  0    converged, verified or estimated
  1    the certificate does not prove its claim
  2    bad input, a limit exceeded, or an output that could not be written
  3    the result is valid, but the run did not converge, or the fit missed its limit
  4    an internal error
  130  interrupted before there was a result
"""


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="pyscf-sos",
        description="Certified lower bounds on the energies of ground and excited states.",
        epilog=_EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, details: str) -> ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=details)
        # Before Python 3.14, argparse takes -1.1e2 for a flag.
        sub._negative_number_matcher = re.compile(r"-\.?\d")
        sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
        return sub

    bound = command(
        "bound",
        "compute a lower bound for an FCIDUMP file",
        "Compute a lower bound on the energy. It holds however the run ends, Ctrl-C included. "
        "The exit code is 0 if the run converged, 3 if it did not, and 2 for bad input.",
    )
    flags.add_fcidump(bound)
    flags.add_solve(bound)

    bracket = command(
        "bracket",
        "compute a lower and an upper bound for an FCIDUMP file",
        "Enclose the energy between a certified lower bound and a variational energy. The "
        "exit code is 0 if the run converged, 3 if it did not, and 2 for bad input, which includes "
        "an upper bound below the certified one.",
    )
    flags.add_fcidump(bracket)
    flags.add_upper(bracket)
    flags.add_solve(bracket)

    verify = command(
        "verify",
        "check a saved certificate, bracket, gap or interval",
        "Recompute the bounds that a file proves, and say for which states it holds. "
        "The exit code is 0 if its claim holds, 1 if it does not, and 2 for bad input.",
    )
    flags.add_certificate(verify)
    # With nargs="?", argparse before Python 3.13 refuses a flag between the two files.
    verify.add_argument(
        "fcidump",
        metavar="[FCIDUMP]",
        help="the integrals; - is standard input (default: those stored in the certificate)",
    ).required = False
    verify.add_argument(
        "--export-integrals",
        metavar="FILE",
        help="write the integrals stored in the certificate to this FCIDUMP file",
    )
    verify.add_argument(
        "--rebuild",
        action="store_true",
        help="compute the integrals anew from the molecule in the file, and check against those",
    )
    flags.add_reading(verify)

    cost = command(
        "cost",
        "estimate the cost of phase estimation from a certificate",
        "Estimate the cost of phase estimation with the block encoding of a certificate's "
        "generators. The certificate is not verified.",
    )
    flags.add_certificate(cost)
    flags.add_pricing(cost)

    fit = command(
        "fit",
        "fit cheap generators to an FCIDUMP file, and estimate their cost",
        "Approximate the Hamiltonian by the generators that need the fewest Toffolis in the DFTHC "
        "circuit, and estimate the resources of phase estimation. With --accuracy, it also divides "
        "that among the errors. Ctrl-C keeps the best fit. "
        "The exit code is 0 if the error is within its limit, 3 if not, and 2 for bad input.",
    )
    flags.add_fcidump(fit)
    flags.add_fit(fit)
    flags.add_pricing(fit)
    for sub in (bound, bracket, verify, cost, fit):
        sub.add_argument(
            "--max-memory",
            type=positive,
            metavar="MB",
            help="refuse a job that needs more (default: the machine's memory)",
        )
    return parser


def _version() -> str:
    try:
        return metadata.version("pyscf-sos")
    except metadata.PackageNotFoundError:
        return "(not installed)"
