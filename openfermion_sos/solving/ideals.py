"""The constraints of a custom algebra, and the sector that they define."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from openfermion_sos.operators.reading import ROUNDING
from openfermion_sos.operators.terms import Terms
from pyscf_sos.backend import Constraint, ConstraintPart, electron_pair, named_operator
from pyscf_sos.polynomials import Polynomials, Word

_COUNTS = ("N", "Na", "Nb")


@dataclass(frozen=True)
class Ideal:
    """A constraint with its multipliers. The verifier knows it by ``name``, if it has one."""

    constraint: Terms
    multipliers: list[Terms]
    name: str | None = None


def resolve(
    given: list[Ideal], blocks: Sequence[list[Terms]], n_modes: int, sector: str, n_electrons: Any
) -> tuple[list[Ideal], str, tuple[int, int] | None]:
    """Join the user's ideals with those of a sector. Returns them, their sector and its counts."""
    norb = (n_modes + 1) // 2
    ideals = [_recognised(ideal, n_modes) for ideal in given]
    if sector != "fock":
        alpha, beta = electron_pair(n_electrons, norb)
        counts = {"N": alpha + beta} if sector == "n" else {"Na": alpha, "Nb": beta}
        if n_modes % 2 and (alpha + beta > n_modes or (sector != "n" and beta == norb)):
            raise ValueError(
                f"n_electrons={n_electrons!r} is impossible in {n_modes} modes, of which "
                f"{norb - 1} are β. Give n_modes if the operator leaves the last ones untouched"
            )
        if sector == "spin":
            counts["S+" if alpha >= beta else "S-"] = 0
        for name, count in counts.items():
            ideal = _recognised(Ideal(_operator(name, n_modes, count), []), n_modes)
            if ideal.constraint and all(ideal.constraint != other.constraint for other in ideals):
                ideals.append(replace(ideal, multipliers=_multipliers(blocks, ideal.constraint)))
    if not ideals:
        return [], "fock", None
    nelec, names = _counts(ideals, norb), {ideal.name for ideal in ideals}
    if nelec is not None and n_modes % 2 == 0:
        if names == {"N"}:
            return ideals, "n", nelec
        weights = {"S+"} if nelec[0] > nelec[1] else {"S-"} if nelec[0] < nelec[1] else {"S+", "S-"}
        if len(names & set(_COUNTS)) > 1 and names <= {*_COUNTS, *weights}:
            return ideals, "spin" if names & weights else "sz", nelec
    return [replace(ideal, name=None) for ideal in ideals], "custom", None


def as_constraints(ideals: list[Ideal]) -> list[Constraint]:
    table = Polynomials.from_terms
    return [(ConstraintPart(i.name, table([i.constraint]), table(i.multipliers)),) for i in ideals]


def _operator(name: str, n_modes: int, count: int) -> Terms:
    """A named constraint. With an odd number of modes, the last orbital has no β mode."""
    words = sorted(named_operator(name, (n_modes + 1) // 2, (0, 0)).words())
    terms = {word: 1.0 for word in words if word and all(mode < n_modes for mode, _ in word)}
    return terms | {(): -float(count)} if count else terms


def _recognised(ideal: Ideal, n_modes: int) -> Ideal:
    """Name a multiple of ``N − η``, ``Nα − ηα``, ``Nβ − ηβ``, ``S+`` or ``S−``."""
    varying = {word: value for word, value in ideal.constraint.items() if word}
    if len(set(varying.values())) != 1:
        return ideal
    count = -ideal.constraint.get((), 0.0) / next(iter(varying.values()))
    for name in (*_COUNTS, "S+", "S-"):
        if varying.keys() != _operator(name, n_modes, 0).keys():
            continue
        if (name not in _COUNTS and count) or count.imag:
            return ideal
        count = count.real
        if abs(count - round(count)) > ROUNDING * n_modes or not 0 <= round(count) <= len(varying):
            raise ValueError(
                f"no state satisfies the constraint {name} = {count:g} on {len(varying)} modes"
            )
        return Ideal(_operator(name, n_modes, round(count)), ideal.multipliers, name)
    return ideal


def _counts(ideals: list[Ideal], norb: int) -> tuple[int, int] | None:
    """The electron counts that the named constraints fix, if they fix the total."""
    counts: dict[str, int] = {}
    for ideal in ideals:
        if ideal.name in _COUNTS:
            count = -round(ideal.constraint.get((), 0.0))
            if counts.setdefault(ideal.name, count) != count:
                raise ValueError(
                    f"the constraints contradict each other: {ideal.name} is both "
                    f"{counts[ideal.name]} and {count}"
                )
    if len(counts) < 2:
        return electron_pair(counts["N"], norb) if "N" in counts else None
    alpha = counts["Na"] if "Na" in counts else counts["N"] - counts["Nb"]
    beta = counts["Nb"] if "Nb" in counts else counts["N"] - alpha
    if counts.get("N", alpha + beta) != alpha + beta or min(alpha, beta) < 0:
        raise ValueError(f"the constraints contradict each other: {counts}")
    return electron_pair((alpha, beta), norb)


def _multipliers(blocks: Sequence[list[Terms]], constraint: Terms) -> list[Terms]:
    """``1``, and each ``a†_p a_q`` that shares a block with every mode of the constraint.

    The other products have terms that no square can cancel, and would only slow the solver.
    """
    needed = {mode for word in constraint for mode, _ in word}
    supports = {
        frozenset(mode for terms in block for word in terms for mode, _ in word) for block in blocks
    }
    reach: dict[tuple[int, int], set[int]] = defaultdict(set)
    for support in supports:
        for p, q in product(support, repeat=2):
            reach[p, q] |= support
    pairs = sorted(pair for pair, modes in reach.items() if modes >= needed)
    words: list[Word] = [(), *(((p, 1), (q, 0)) for p, q in pairs)]
    return [{word: 1.0} for word in words]
