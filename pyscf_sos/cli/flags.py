"""The groups of flags that the commands are made of."""

from __future__ import annotations

from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from pyscf_sos.cli.values import (
    electrons,
    finite,
    irrep,
    orbitals,
    positive,
    probability,
    shape,
    upper,
)
from pyscf_sos.pipeline import defaults
from pyscf_sos.relaxation.algebras import ALGEBRAS
from pyscf_sos.relaxation.blocks import SECTORS


class _Noted(Action):
    """Also lists the flag in ``given``, where it differs from a default that was left alone."""

    def __call__(self, _: ArgumentParser, args: Namespace, value: Any, flag: Any = None) -> None:
        setattr(args, self.dest, value)
        args.given = [*getattr(args, "given", ()), self.option_strings[0]]


def add_fcidump(parser: ArgumentParser) -> None:
    parser.add_argument(
        "fcidump", metavar="FCIDUMP", help="the integrals, plain or compressed; - is standard input"
    )
    add_reading(parser)


def add_certificate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="a file from --save; - is standard input"
    )
    parser.add_argument(
        "--max-work",
        type=positive,
        metavar="STEPS",
        help="refuse a certificate that needs more; 1e7 steps take about a second "
        "(default: 2e6 times the cube of the number of orbitals, within 1e8 to 1e11)",
    )


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the Hamiltonian").add_argument
    add(
        "--nelec",
        type=electrons,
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
    add(
        "--frozen-core",
        "--ncore",
        type=orbitals,
        metavar="N|LIST",
        help="keep the first N orbitals full, or those in a list such as 1,2,5-7",
    )
    add(
        "--active",
        "--ncas",
        type=orbitals,
        metavar="N|LIST",
        help="the next N orbitals or those listed; the rest stay empty (default: all the others)",
    )


def add_upper(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the upper bound").add_argument
    add(
        "--upper",
        type=upper,
        default="auto",
        metavar="METHOD|ENERGY",
        help="fci, dmrg, ci (truncated), auto (the default: the first of these that can run), "
        "or an energy that is assumed to be variational for the state that is bounded",
    )
    add(
        "--bond-dim",
        type=int,
        default=defaults.BOND_DIM,
        metavar="M",
        help="the largest of DMRG (default: %(default)s)",
    )
    add("--save-bracket", metavar="FILE", help="write the proofs of both bounds to this HDF5 file")


def add_solve(parser: ArgumentParser) -> None:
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
        "--wfnsym",
        type=irrep,
        metavar="ID|NAME",
        help="only the states of this irrep: PySCF's id, which counts from 0 and is not Molpro's "
        "number, or a name if the file has PNTGRP (default: all irreps, whatever ISYM says)",
    )
    add(
        "--root",
        type=int,
        choices=(0, 1),
        default=0,
        help="1 for the second eigenvalue, counted with degeneracy (default: 0, the lowest)",
    )
    add(
        "--conv-tol",
        type=positive,
        default=defaults.CONV_TOL,
        metavar="TOL",
        help="the target for the duality gap and the constraint violation (default: %(default)s)",
    )
    add("--save", metavar="FILE", help="write the certificate and the integrals to this HDF5 file")
    add("--no-integrals", action="store_true", help="leave the integrals out of that file")
    add("--save-rdms", metavar="FILE", help="write the density matrices to this .npz file")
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
    add_limits(add, max_time=None)


def add_limits(add: Callable[..., Any], max_time: float | None) -> None:
    add("--max-cycle", type=int, metavar="N", help="stop after this many iterations")
    add(
        "--max-time",
        type=positive,
        default=max_time,
        metavar="SECONDS",
        help=f"stop iterating after this long, and verify (default: {max_time or 'never'})",
    )
    add(
        "--checkpoint",
        metavar="FILE",
        help="keep the solver's state in this file, and resume from it if it exists",
    )
    add("-q", "--quiet", action="store_true", help="print no progress")


def add_fit(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("from an accuracy").add_argument
    add(
        "--accuracy",
        type=positive,
        metavar="EPS",
        help="the total error of the fit, the tables and phase estimation. It chooses the shape, "
        "the precision and the bits",
    )
    add(
        "--objective",
        choices=("toffolis", "spacetime"),
        help="what --accuracy minimises: Toffolis (the default), or those times the qubits",
    )
    add = partial(parser.add_argument_group("the fit").add_argument, action=_Noted)
    add(
        "--frobenius-error",
        type=positive,
        metavar="LIMIT",
        help="the most that the two-electron integrals may change in norm "
        "(default: 1%% of their traceless part, or no limit with --shape)",
    )
    add("--shape", type=shape, metavar="R,B,C", help="ranks, bases and copies (default: a search)")
    add(
        "--error-method",
        choices=("auto", "fci", "dmrg", "dqg+t2", "dqg", "ccsd(t)", "none"),
        default="auto",
        help="how the fit's energy error is estimated (default: the best that is quick)",
    )
    add("--save", metavar="FILE", help="write the certificate and the fitted integrals, as HDF5")
    add("--export", metavar="FILE", help="write the circuit's tables to this .npz file")
    add = parser.add_argument_group("the run").add_argument
    add("--seed", type=int, default=0, help="of the random starts (default: %(default)s)")
    add_limits(add, max_time=600)


def add_pricing(parser: ArgumentParser) -> None:
    add = partial(parser.add_argument_group("the cost").add_argument, action=_Noted)
    add(
        "--energy",
        type=finite,
        metavar="E_UPPER",
        help="an upper bound on the energy, core energy included (default: Hartree-Fock's)",
    )
    add(
        "--precision",
        type=positive,
        default=1e-3,
        metavar="EPS",
        help="the target error in the energy (default: %(default)s)",
    )
    for name, entry in (("rotation", "angle"), ("coefficient", "probability")):
        text = f"the bits of each {entry} in the tables (default: %(default)s)"
        add(f"--{name}-bits", type=int, default=15, metavar="BITS", help=text)
    add(
        "--superposition-bits",
        type=int,
        default=7,
        metavar="BITS",
        help="those of the angle in an equal superposition (default: %(default)s)",
    )
    add(
        "--max-table-error",
        type=positive,
        metavar="EPS",
        help="price the cheapest bits whose estimated energy error is within this",
    )
    add(
        "--physical-error-rate",
        type=probability,
        default=1e-3,
        metavar="RATE",
        help="of the gates under the surface code (default: %(default)s)",
    )
