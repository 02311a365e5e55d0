"""The relaxation of a three-index algebra whose cubic blocks are never formed."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from pyscf_sos.certificate import Squares
from pyscf_sos.relaxation.blocks import Block, algebra_blocks
from pyscf_sos.relaxation.cubic import CubicBlocks
from pyscf_sos.relaxation.electronic import ElectronicRelaxation
from pyscf_sos.relaxation.moments import SpinSymmetry
from pyscf_sos.sdp.points import Dual
from pyscf_sos.sdp.workers import Workers
from pyscf_sos.typing import Array


class FactoredRelaxation(ElectronicRelaxation):
    """``program`` is that of ``dqg``, and ``factored`` holds the further conditions."""

    def __init__(
        self,
        algebra: str,
        sector: str,
        nelec: tuple[int, int] | None,
        symmetry: SpinSymmetry,
        labels: Array,
        threads: int,
    ) -> None:
        super().__init__("dqg", sector, nelec, symmetry, labels, threads, whole_blocks=True)
        cubic = algebra_blocks(algebra, symmetry, labels, only_cubic=True)
        self._families = [list(parts) for _, parts in groupby(cubic, lambda block: block.family)]
        expresser = CubicBlocks(self.blocks, len(labels))
        self.factored = tuple(map(expresser.factored, self._families))

    @property
    def all_blocks(self) -> list[Block]:
        return self.blocks + [block for family in self._families for block in family]

    def squares(self, dual: Dual, workers: Workers) -> tuple[Squares, ...]:
        cubic = []
        for blocks, factored, factor in zip(self._families, self.factored, dual.factors):
            for block, part in zip(blocks, factored.parts):
                if len(rows := factor[part].T[factor[part].any(axis=0)]):
                    members = (table.select(block.members) for table in block.components)
                    scaled = np.ascontiguousarray(rows) * block.multiplicity**-0.25
                    cubic.append(Squares(block.name, scaled, tuple(members), with_adjoints=True))
        return (*super().squares(dual, workers), *cubic)
