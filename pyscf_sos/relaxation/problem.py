"""The one description of what is to be bounded, for named, custom and tilted algebras."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.integrals.lattice import Symmetry
from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.algebras import block_specs, cubic_specs, spin_symmetry
from pyscf_sos.relaxation.blocks import (
    Block,
    Constraint,
    ConstraintPart,
    instantiated,
    sector_constraints,
)
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.moments import Moments, SpinSymmetry
from pyscf_sos.relaxation.orbits import orbits_of
from pyscf_sos.relaxation.templates import Template, instantiate
from pyscf_sos.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """``min <operator>`` over pseudo-moments with semidefinite ``blocks`` and met ``constraints``.

    Attributes:
        operator: integrals, or one Hermitian polynomial. All words must be in normal order.
        charges: those that the operator conserves. Each generator has a definite one.
        moments: how the variables are named, and the spin symmetry that they are averaged over.
        factored: more blocks, of cubic generators, for the low-rank method.
        algebra, sector, nelec: what the certificate is to say. The verifier accepts the named
            constraints of that sector, and others only in sector ``"custom"``.
    """

    operator: Hamiltonian | Polynomials
    blocks: Sequence[Block]
    constraints: Sequence[Constraint]
    charges: Charges
    moments: Moments
    factored: Sequence[Block] = ()
    algebra: str
    sector: str
    nelec: tuple[int, int] | None

    @classmethod
    def named(
        cls,
        ham: Hamiltonian,
        charges: Charges,
        algebra: str,
        sector: str,
        low_rank: bool = False,
        *,
        point_group: Symmetry | None = None,
        order: Array | None = None,
    ) -> Problem:
        """A built-in algebra over spatial orbitals, adapted to the spin symmetry.

        A ``point_group`` leaves one block of each orbit, with its orbitals in the given ``order``.
        """
        n = ham.norb
        spin = spin_symmetry(algebra, sector, ham.nelec, ham.spin_dependent, ham.spinors)
        chosen = None
        if point_group is not None:
            chosen = partial(
                _distinct, charges, point_group, np.arange(n) if order is None else order
            )
        return cls(
            operator=ham,
            blocks=instantiated(block_specs("dqg" if low_rank else algebra, spin), n, chosen),
            constraints=sector_constraints(sector, ham.nelec, spin, n),
            charges=charges,
            moments=Moments(n, spin, point_group=point_group, is_complex=ham.is_complex),
            factored=instantiated(cubic_specs(algebra, spin), n, chosen) if low_rank else (),
            algebra=algebra,
            sector=sector,
            nelec=None if sector == "fock" else ham.nelec,
        )

    @property
    def is_general(self) -> bool:
        """Whether the blocks may overlap, be dependent, or leave moments undetermined."""
        return isinstance(self.operator, Polynomials)

    def split(self, block: Block) -> list[Block]:
        """A block for each charge. Their order is part of the format of a checkpoint."""
        classes = self.charges.classes(block.components[0])
        if self.is_general:
            classes.sort(key=min)
        copies = [1] * len(classes)
        if (point_group := self.moments.point_group) is not None and classes:
            table = block.components[0]
            words = np.full((table.count, table.ladders.shape[1]), -1)
            words[table.owner] = table.ladders
            copies = orbits_of(
                words[[m[0] for m in classes]], self.charges, point_group
            ).size.tolist()
        return [
            replace(block, name=f"{block.name}:{k}", members=members, copies=count)
            for k, (members, count) in enumerate(zip(classes, copies))
        ]

    def split_blocks(self) -> list[Block]:
        """A part that occurs twice, as where clusters overlap, is kept once."""
        parts = [part for block in self.blocks for part in self.split(block)]
        if not self.is_general:
            return parts
        distinct: dict[object, Block] = {}
        for part in parts:
            table = part.components[0].select(part.members)
            generators: list[set[object]] = [set() for _ in part.members]
            for owner, *term in zip(table.owner, table.words(), table.coefficient):
                generators[owner].add(tuple(term))
            distinct.setdefault((len(part.components), frozenset(map(frozenset, generators))), part)
        return list(distinct.values())

    def neutral_constraints(self) -> list[Constraint]:
        """With only the multipliers whose products have an expectation.

        For complex moments each multiplier ``f`` is joined by ``i f``.
        """
        found = []
        for parts in self.constraints:
            charged = self.charges.of(parts[0].multipliers, parts[0].operator).any(axis=1)
            if len(kept := np.flatnonzero(~charged)):
                neutral = (replace(p, multipliers=p.multipliers.select(kept)) for p in parts)
                found.append(tuple(neutral))
        if not self.moments.is_complex:
            return found
        return found + [tuple(map(_times_i, parts)) for parts in found]


def _times_i(part: ConstraintPart) -> ConstraintPart:
    table = part.multipliers
    return replace(part, multipliers=replace(table, coefficient=1j * table.coefficient))


def _distinct(
    charges: Charges, point_group: Symmetry, order: Array, template: Template, tuples: Array
) -> Array:
    """The generators whose charge stands for its orbit."""
    tuples = order.astype(np.int32)[tuples]
    words = instantiate([({next(iter(template)): 1.0}, tuples)]).ladders
    return tuples[:, orbits_of(words, charges, point_group).element == 0] if words.size else tuples


def general_moments(
    norb: int, operator: Polynomials, blocks: Sequence[Block], constraints: Sequence[Constraint]
) -> Moments:
    """Wide enough for the most creators, or annihilators, in any word of their products."""

    def sides(table: Polynomials) -> tuple[int, int]:
        kinds = np.where(table.ladders < 0, -1, table.ladders % 2)
        annihilators, creators = (int((kinds == k).sum(axis=1).max(initial=0)) for k in (0, 1))
        return annihilators, creators

    widths = [1, *sides(operator)]
    for table in (component for block in blocks for component in block.components):
        # No mode is created twice, which keeps the keys of local algebras short.
        modes = np.unique(table.ladders[table.ladders >= 0] >> 1)
        widths.append(min(sum(sides(table)), len(modes)))
    for part in (part for constraint in constraints for part in constraint):
        widths += [f + r for f, r in zip(sides(part.multipliers), sides(part.operator))]
    return Moments(norb, SpinSymmetry.NONE, max(widths))
