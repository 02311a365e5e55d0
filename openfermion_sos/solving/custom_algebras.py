"""Solves with the user's own blocks of ``FermionOperator``s."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from openfermion import FermionOperator

from openfermion_sos.operators.reading import hamiltonian_terms, largest, operator_terms
from openfermion_sos.operators.residual import complete
from openfermion_sos.operators.terms import Terms, count_modes, is_complex
from openfermion_sos.solving.ideals import Ideal, as_constraints, resolve
from openfermion_sos.solving.spin_orbital_algebras import anticommuting_blocks, plain_generators
from pyscf_sos import Result
from pyscf_sos.backend import (
    Block,
    Charges,
    Moments,
    Options,
    Problem,
    SpinSymmetry,
    general_moments,
    solve_custom,
    warn_if_possibly_vacuous,
)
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
    names = [replace(options, algebra=item).algebra for item in listed if isinstance(item, str)]
    if len(names) > 1:
        raise ValueError(f"blocks can join one named algebra, not {names}")
    own = [(k, item) for k, item in enumerate(listed) if not isinstance(item, str)]
    blocks = [_operators(block, f"algebra[{k}]") for k, block in own]
    if not (names or any(blocks)):
        raise ValueError("the algebra has no generators")
    ideals = _ideals(() if ideal is None else ideal)
    used = max(size, count_modes(_all_operators(blocks, ideals)), 1)
    if n_modes is not None and used > n_modes:
        raise ValueError(f"n_modes={n_modes}, but the algebra and the ideal act on {used} modes")
    problem = general_problem(operator, used, names, blocks, ideals, options.sector, n_electrons)
    # Also with a name alone, the constraints are not those of the built-in algebra.
    result = solve_custom(replace(problem, algebra="+".join([*names, "custom"])), options)
    if ideals:
        warn_if_possibly_vacuous(result.certificate)
    return replace(result, certificate=complete(result.certificate, operator))


def general_problem(
    operator: Terms,
    n_modes: int,
    names: list[str],
    blocks: list[list[Terms]],
    ideals: list[Ideal],
    sector: str,
    n_electrons: Any,
) -> Problem:
    """Over all modes: the user's blocks, and those of the algebra in ``names``, if there is one."""
    every = blocks + [plain_generators(name, n_modes) for name in names]
    ideals, sector, nelec = resolve(ideals, every, n_modes, sector, n_electrons)
    norb, table = (n_modes + 1) // 2, Polynomials.from_terms([operator])
    charges = Charges.conserved_by(operator, _all_operators(every, ideals), 2 * norb)
    tables = map(Polynomials.from_terms, every)
    plain = [Block(str(k), (one,), np.arange(one.count)) for k, one in enumerate(tables)]
    constraints, moments = as_constraints(ideals), Moments(norb, SpinSymmetry.NONE)
    if blocks:
        # A named algebra needs a width of 2, since its longer products cancel.
        found = general_moments(norb, table, plain[: len(blocks)], constraints)
        moments = replace(found, width=max(found.width, 2 * len(names)))
    has_phases = any(map(is_complex, [operator, *_all_operators(every, ideals)]))
    cubic = [b for name in names for b in anticommuting_blocks(name, n_modes, charges, has_phases)]
    return Problem(
        operator=table,
        blocks=plain + cubic,
        constraints=constraints,
        charges=charges,
        moments=replace(moments, is_complex=has_phases),
        algebra=names[0] if names else "custom",
        sector=sector,
        nelec=nelec,
    )


def _listed(items: Any, where: str, what: str) -> list[Any]:
    # A FermionOperator iterates over its terms, which would hide a missing pair of brackets.
    if isinstance(items, (str, FermionOperator)) or not isinstance(items, Iterable):
        raise TypeError(f"{where} must be a list of {what}, not {type(items).__name__}")
    return list(items)


def _operators(items: Any, where: str) -> list[Terms]:
    """The operators that are not zero, at one scale, since only their span matters."""
    listed = _listed(items, where, "FermionOperators")
    return [_unit(t) for k, op in enumerate(listed) if (t := operator_terms(op, f"{where}[{k}]"))]


def _unit(terms: Terms) -> Terms:
    # A power of two scales without rounding, so a constraint keeps its kernel exactly.
    exponent = int(np.frexp(largest(terms))[1]) - 1
    return {word: _scaled(value, -exponent) for word, value in terms.items()}


def _scaled(value: complex, exponent: int) -> complex:
    real, imaginary = np.ldexp([value.real, value.imag], exponent).tolist()
    return complex(real, imaginary) if imaginary else real


def _ideals(ideal: Any) -> list[Ideal]:
    ideals = []
    for k, pair in enumerate(_listed(ideal, "ideal", "pairs (constraint, multipliers)")):
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(f"ideal[{k}] must be a pair (constraint, multipliers)")
        constraint = operator_terms(pair[0], f"the constraint ideal[{k}][0]")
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
