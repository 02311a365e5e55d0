"""The flags and the help."""

from __future__ import annotations

import math
import re
from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    RawDescriptionHelpFormatter,
)
from importlib import metadata

from pyscf_sos.pipeline import defaults
from pyscf_sos.relaxation.algebras import ALGEBRAS
from pyscf_sos.relaxation.blocks import SECTORS

_EPILOG = """\
examples:
  pyscf-sos bound FCIDUMP --save cert.h5
  pyscf-sos verify cert.h5
  pyscf-sos verify cert.h5 FCIDUMP
  pyscf-sos cost cert.h5 --energy -1.137

exit codes:
  0    converged, verified or estimated
  1    the certificate does not prove its claim
  2    bad input, a limit exceeded, or an output that could not be written
  3    the bound is valid, but the run did not converge
  4    an internal error
  130  interrupted before there was a result
"""


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="pyscf-sos",
        description="Certified lower bounds on ground-state energies.",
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
    bound.add_argument(
        "fcidump", metavar="FCIDUMP", help="the integrals, plain or compressed; - is standard input"
    )
    _add_reading(bound)
    _add_solve(bound)

    verify = command(
        "verify",
        "check a certificate against an FCIDUMP file or its own integrals",
        "Recompute the bound that a certificate proves, and say for which states it holds. "
        "The exit code is 0 if its claim holds, 1 if it does not, and 2 for bad input.",
    )
    _add_certificate(verify)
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
    _add_reading(verify)

    cost = command(
        "cost",
        "estimate the cost of phase estimation from a certificate",
        "Estimate the cost of phase estimation with the block encoding of a certificate's "
        "generators. The certificate is not verified.",
    )
    _add_certificate(cost)
    cost.add_argument(
        "--energy",
        type=_finite,
        required=True,
        metavar="E_UPPER",
        help="an upper bound on the energy, core energy included",
    )
    cost.add_argument(
        "--precision",
        type=_positive,
        default=1e-3,
        metavar="EPS",
        help="the target error in the energy (default: %(default)s)",
    )
    for sub in (bound, verify, cost):
        sub.add_argument(
            "--max-memory",
            type=_positive,
            metavar="MB",
            help="refuse a job that needs more (default: the machine's memory)",
        )
    return parser


def _add_certificate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a file from 'bound --save'; - is standard input"
    )
    parser.add_argument(
        "--max-work",
        type=_positive,
        metavar="STEPS",
        help="refuse a certificate that needs more; 1e7 steps take about a second "
        "(default: 2e6 times the cube of the number of orbitals, within 1e8 to 1e11)",
    )


def _add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the Hamiltonian").add_argument
    add(
        "--nelec",
        type=_electrons,
        metavar="N|NA,NB",
        help="electrons, in place of NELEC and MS2; a total without --spin has the lowest spin",
    )
    add("--spin", type=int, metavar="2S", help="alpha less beta electrons, in place of MS2")
    add(
        "--symmetry",
        type=int,
        choices=(4, 8),
        help="8 if (ij|kl) = (ji|kl), or else 4 (default: the file's listing decides)",
    )
    add(
        "--spin-orbitals",
        action=BooleanOptionalAction,
        help="whether the indices count spin orbitals, in a file with no UHF flag "
        "(default: the integrals decide)",
    )


def _add_solve(parser: ArgumentParser) -> None:
    algebras = ("spin-free", *ALGEBRAS)
    add = parser.add_argument_group("the bound").add_argument
    add(
        "--algebra",
        choices=algebras,
        default=defaults.ALGEBRA,
        metavar="NAME",
        help=f"one of {', '.join(algebras)} (default: %(default)s)",
    )
    add(
        "--sector",
        choices=SECTORS,
        help="the states to bound: all, or those with the given number of electrons, also S_z, "
        "or also total spin (default: spin, or sz if the integrals depend on spin)",
    )
    add(
        "--conv-tol",
        type=_positive,
        default=defaults.CONV_TOL,
        metavar="TOL",
        help="the target for the gap and for the violation of constraints (default: %(default)s)",
    )
    add("--save", metavar="FILE", help="write the certificate and the integrals to this HDF5 file")
    add("--no-integrals", action="store_true", help="leave the integrals out of that file")
    add = parser.add_argument_group("the run").add_argument
    add(
        "--solver",
        default="auto",
        help="auto (the default), admm, ipm, lowrank, picos or picos:NAME",
    )
    add(
        "--rank",
        type=int,
        metavar="K",
        help="the most cubic generators in a block of the low-rank method (default: it grows)",
    )
    add("--max-cycle", type=int, metavar="N", help="stop after this many iterations")
    add(
        "--max-time",
        type=_positive,
        metavar="SECONDS",
        help="stop iterating after this long; verification follows",
    )
    add(
        "--checkpoint",
        metavar="FILE",
        help="keep the solver's state in this file, and resume from it if it exists",
    )
    add("-q", "--quiet", action="store_true", help="print no progress")


def _version() -> str:
    try:
        return metadata.version("pyscf-sos")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _electrons(text: str) -> int | tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[, ]\s*(\d{1,9})\s*)?", text)
    if match is None:
        raise ArgumentTypeError(f"{text!r} is neither a count such as 9 nor a pair such as 5,4")
    return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))


def _finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} is not positive")
    return value
