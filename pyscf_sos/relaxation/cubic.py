"""The three-index conditions, written through the blocks of ``dqg``.

Take one ladder operator, the spectator, out of each term of a cubic generator ``O``, and call
what multiplies it a pair. With ``P_k`` the pair of annihilators beside the spectator ``k``, ``g_m``
the excitation beside the annihilator ``m``, and ``l_ij`` the single ladder beside a pair,

    O = Σ c a† a a:   O†O + OO† = Σ P_k† P_k + Σ g_m g_m† − Σ l_ij l_ij†
    O = Σ c a a a:    O†O + OO† = Σ P_k† P_k − Σ l_ij† l_ij + ‖c‖²

Each sum adds a Gram matrix to ``D``, ``G`` or the 1-RDM, which costs ``n⁵`` for each generator.
A linear part ``L`` in ``O†O`` turns ``P_k`` into ``P_k + a_k L``, and adds
``L†L − Σ (a_k L)† (a_k L)``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from pyscf_sos.polynomials import Polynomials
from pyscf_sos.relaxation.blocks import Block
from pyscf_sos.sdp.factored import FactoredBlock, Panel
from pyscf_sos.typing import Array


@dataclass(frozen=True, kw_only=True)
class _Terms:
    """Term ``t`` gives generator ``owner[t]`` a ``word`` beside the mode ``spectator[t]``.

    A word is a mode, or ``2n * first + second`` for two of them.
    """

    owner: Array
    value: Array
    word: Array
    spectator: Array

    def __add__(self, other: _Terms) -> _Terms:
        return _Terms(**{name: np.append(v, vars(other)[name]) for name, v in vars(self).items()})


@dataclass(frozen=True, kw_only=True)
class _Target:
    """A block of ``dqg``. For each component, ``expansions`` writes words in its generators."""

    index: int
    size: int
    scale: float
    expansions: list[sparse.csr_array]


class CubicBlocks:
    """Expresses blocks of cubic generators through ``blocks``, the whole blocks of ``dqg``."""

    def __init__(self, blocks: Sequence[Block], norb: int) -> None:
        self._norb, self._modes = norb, 2 * norb
        self._targets: dict[str, list[_Target]] = {"D1": [], "D": [], "G": []}
        for index, block in enumerate(blocks):
            if (family := block.name.partition(":")[0]) in self._targets:
                tables = [component.select(block.members) for component in block.components]
                target = _Target(
                    index=index,
                    size=len(block.members),
                    scale=block.multiplicity**-0.25,
                    expansions=[self._expansion(family, table) for table in tables],
                )
                self._targets[family].append(target)

    def factored(self, parts: Sequence[Block]) -> FactoredBlock:
        """The irreps of one family and spin. The first component stands for the multiplet."""
        table = parts[0].components[0].select(np.concatenate([part.members for part in parts]))
        ends = np.cumsum([len(part.members) for part in parts]).tolist()
        weight = np.sqrt(parts[0].multiplicity)  # as for the blocks of a program
        creates = bool(table.ladders[0, 0] % 2)
        table = replace(table, coefficient=np.sqrt(weight) * table.coefficient)
        return FactoredBlock(
            name=parts[0].family,
            parts=tuple(map(slice, [0, *ends], ends)),
            panels=tuple(self._all_panels(table, creates)),
            constant=0.0 if creates else float(weight),
            usual_share=1.0 if creates and _is_doublet(parts[0]) else 0.2,
        )

    def _all_panels(self, table: Polynomials, creates: bool) -> Iterator[Panel]:
        cubic, count = table.ladders[:, -1] >= 0, table.count
        owner, value = table.owner[cubic], table.coefficient[cubic]
        k, i, j = (table.ladders[cubic] >> 1).T.astype(np.int64)
        pairs = self._pairs(owner, value, i, j, spectator=k)
        if creates:
            # These are the adjoints of the excitations, since G holds <g† g>.
            first = _Terms(owner=owner, value=value, word=i * self._modes + k, spectator=j)
            second = _Terms(owner=owner, value=-value, word=j * self._modes + k, spectator=i)
            yield from self._panels("G", 1.0, first + second, count)
        else:
            pairs += self._pairs(owner, value, j, k, spectator=i)
            pairs += self._pairs(owner, value, k, i, spectator=j)
        yield from self._single_ladder_panels(pairs, count)
        if not cubic.all():
            owner, value = table.owner[~cubic], table.coefficient[~cubic]
            mode = table.ladders[~cubic, 0].astype(np.int64) >> 1
            linear = _Terms(owner=owner, value=value, word=mode, spectator=0 * mode)
            yield from self._panels("D1", 1.0, linear, count)
            term, k = np.nonzero(mode[:, None] != np.arange(self._modes))
            added = self._pairs(owner[term], value[term], k, mode[term], spectator=k)
            yield from self._panels("D", -1.0, added, count)
            pairs += added
        yield from self._panels("D", 1.0, pairs, count)

    def _pairs(self, owner: Array, value: Array, i: Array, j: Array, spectator: Array) -> _Terms:
        """``a_i a_j``, with the lower mode first."""
        word = np.minimum(i, j) * self._modes + np.maximum(i, j)
        return _Terms(owner=owner, value=np.sign(j - i) * value, word=word, spectator=spectator)

    def _expansion(self, family: str, table: Polynomials) -> sparse.csr_array:
        constant = table.ladders[:, 0] < 0
        owner, value = table.owner[~constant], table.coefficient[~constant]
        first, *others = (table.ladders[~constant] >> 1).T.astype(np.int64)
        word = first * self._modes + others[0] if others else first
        if family == "D":
            pairs = self._pairs(owner, value, first, others[0], spectator=first)
            word, value = pairs.word, pairs.value
        # The generators are orthonormal but for their constants, which the generator 1 takes back.
        expansion = sparse.csr_array((value, (word, owner)), shape=(self._modes**2, table.count))
        if not constant.any():
            return expansion
        (unit,) = np.setdiff1d(table.owner[constant], owner)
        at = (table.owner[constant], np.full(np.count_nonzero(constant), unit))
        constants = sparse.csr_array((table.coefficient[constant], at), (table.count,) * 2)
        return expansion - expansion @ constants

    def _panels(self, family: str, sign: float, terms: _Terms, count: int) -> Iterator[Panel]:
        for target in self._targets[family]:
            if (weights := self._weights(target, terms, (0, 1), count)) is not None:
                yield Panel(block=target.index, sign=sign, weights=target.scale * weights)

    def _single_ladder_panels(self, pairs: _Terms, count: int) -> Iterator[Panel]:
        """The panels of ``D``, with the roles of pair and spectator exchanged."""
        by_spins: dict[tuple[int, ...], sparse.csr_array | None] = {}
        for target in self._targets["D1"]:
            modes = [expansion.T.tocsr().indices for expansion in target.expansions]
            spins = tuple(sorted(int(mode[0]) % 2 for mode in modes))
            if spins not in by_spins:
                found = (self._weights(pair, pairs, spins, count) for pair in self._targets["D"])
                present = [weights for weights in found if weights is not None]
                by_spins[spins] = sparse.vstack(present, format="csr") if present else None
            if (weights := by_spins[spins]) is not None:
                rows = (modes[0] >> 1)[:, None] + np.arange(0, weights.shape[0], self._norb)
                weights = target.scale * weights[rows.ravel()]
                yield Panel(block=target.index, sign=-1.0, weights=weights)

    def _weights(
        self, target: _Target, terms: _Terms, spins: tuple[int, ...], count: int
    ) -> sparse.csr_array | None:
        """The map from generators to a row of the target and the orbital of a spectator."""
        copies = []
        for expansion, spin in product(target.expansions, spins):
            chosen = np.flatnonzero(terms.spectator % 2 == spin)
            found = expansion[terms.word[chosen]].tocoo()
            chosen = chosen[found.row]
            rows = found.col.astype(np.int64) * self._norb + (terms.spectator[chosen] >> 1)
            entries = (found.data * terms.value[chosen], (rows, terms.owner[chosen]))
            copy = sparse.csr_array(entries, shape=(target.size * self._norb, count))
            copy.data[np.abs(copy.data) < 1e-12] = 0.0
            copy.eliminate_zeros()
            if copy.nnz:
                copies.append(copy)
        if not copies:
            return None
        # By the Wigner-Eckart theorem the copies are multiples of each other, so one will do.
        squares = [float(copy.data @ copy.data) for copy in copies]
        return copies[0] * np.sqrt(sum(squares) / squares[0])


def _is_doublet(block: Block) -> bool:
    return block.family.endswith("0.5")
