"""Solves with the user's own blocks of ``FermionOperator``s."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.operators.reading import hamiltonian_terms, largest, real_terms
from openfermion_sos.operators.residual import complete
from openfermion_sos.operators.terms import Terms, count_modes
from openfermion_sos.solving.charges import Charges, split_blocks
from openfermion_sos.solving.ideals import Ideal, neutral_constraints, resolve
from pyscf_sos import Result
from pyscf_sos.backend import Options, solve_custom, warn_if_possibly_vacuous
from pyscf_sos.polynomials import Polynomials


def solve_with_blocks(
    hamiltonian: Any,
    algebra: Any,
    ideal: Any,
    n_electrons: Any,
    n_modes: int | None,
    options: Options,
) -> Result:
    operator, size = hamiltonian_terms(hamiltonian, n_modes)
    listed = _listed(algebra, "algebra", "blocks, each a list of FermionOperators")
    blocks = [_operators(block, f"algebra[{k}]") for k, block in enumerate(listed)]
    if not any(blocks):
        raise ValueError("the algebra has no generators")
    ideals = _ideals(() if ideal is None else ideal)
    used = max(size, count_modes(_all_operators(blocks, ideals)), 1)
    if n_modes is not None and used > n_modes:
        raise ValueError(f"n_modes={n_modes}, but the algebra and the ideal act on {used} modes")
    constrained = bool(ideals)
    ideals, sector, nelec = resolve(ideals, blocks, used, options.sector, n_electrons)

    charges = Charges(operator, _all_operators(blocks, ideals))
    table = Polynomials.from_terms([operator])
    program = (split_blocks(blocks, charges), neutral_constraints(ideals, charges))
    result = solve_custom(table, (used + 1) // 2, *program, options, sector, nelec)
    if constrained:
        warn_if_possibly_vacuous(result.certificate)
    return replace(result, certificate=complete(result.certificate, operator))


def _listed(items: Any, where: str, what: str) -> list[Any]:
    # A FermionOperator iterates over its terms, which would hide a missing pair of brackets.
    if isinstance(items, (str, FermionOperator)) or not isinstance(items, Iterable):
        raise TypeError(f"{where} must be a list of {what}, not {type(items).__name__}")
    return list(items)


def _operators(items: Any, where: str) -> list[Terms]:
    """The operators that are not zero, at one scale, since only their span matters."""
    listed = _listed(items, where, "FermionOperators")
    return [_unit(t) for k, op in enumerate(listed) if (t := real_terms(op, f"{where}[{k}]"))]


def _unit(terms: Terms) -> Terms:
    # A power of two scales without rounding, so a constraint keeps its kernel exactly.
    exponent = int(np.frexp(largest(terms))[1]) - 1
    return {word: float(np.ldexp(value, -exponent)) for word, value in terms.items()}


def _ideals(ideal: Any) -> list[Ideal]:
    ideals = []
    for k, pair in enumerate(_listed(ideal, "ideal", "pairs (constraint, multipliers)")):
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(f"ideal[{k}] must be a pair (constraint, multipliers)")
        constraint = real_terms(pair[0], f"the constraint ideal[{k}][0]")
        multipliers = _operators(pair[1], f"ideal[{k}][1]")
        if not multipliers:
            raise ValueError(f"ideal[{k}] has no multipliers; the simplest is FermionOperator(())")
        if constraint.keys() == {()}:
            raise ValueError(f"no state satisfies the constraint ideal[{k}][0]: it is a constant")
        if constraint:
            ideals.append(Ideal(_unit(constraint), multipliers))
    return ideals


def _all_operators(blocks: list[list[Terms]], ideals: list[Ideal]) -> list[Terms]:
    factors = [terms for ideal in ideals for terms in (ideal.constraint, *ideal.multipliers)]
    return [terms for block in blocks for terms in block] + factors
