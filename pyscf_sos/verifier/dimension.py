"""Counts the states of a sector and irrep. A bound on a state that does not exist says nothing."""

from __future__ import annotations

from collections.abc import Sequence

from pyscf_sos.certificate import Target


def state_count(norb: int, sector: str, nelec: tuple[int, int] | None, target: Target) -> int:
    """The dimension of the space in which ``target.root`` counts."""
    strings = _string_counts((0,) * norb if target.irrep is None else target.orbsym)
    wanted = target.irrep or 0

    def determinants(alpha: int, beta: int) -> int:
        if not (0 <= alpha <= norb and 0 <= beta <= norb):
            return 0
        return sum(count * strings[beta][own ^ wanted] for own, count in enumerate(strings[alpha]))

    if sector == "fock" or nelec is None:
        totals = [sum(column) for column in zip(*strings)]
        return sum(count * totals[own ^ wanted] for own, count in enumerate(totals))
    if sector == "n":
        return sum(determinants(alpha, sum(nelec) - alpha) for alpha in range(norb + 1))
    higher_spins = determinants(max(nelec) + 1, min(nelec) - 1) if sector == "spin" else 0
    return determinants(*nelec) - higher_spins


def _string_counts(orbsym: Sequence[int]) -> list[list[int]]:
    """The ways to place each number of electrons of one spin, for each irrep."""
    none = [0] * 8
    counts = [[1, *none[1:]]]
    for irrep in orbsym:
        counts = [
            [empty[own] + filled[own ^ irrep] for own in range(8)]
            for empty, filled in zip([*counts, none], [none, *counts])
        ]
    return counts
