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
from pyscf_sos.relaxation.charges import Charges
from pyscf_sos.relaxation.moments import Moments
from pyscf_sos.relaxation.orbits import orbits_of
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
class _Entries:
    """Generator ``owner`` of a cubic block has ``value`` in a ``row`` and ``column`` of a panel."""

    row: Array
    column: Array
    owner: Array
    value: Array


@dataclass(frozen=True, kw_only=True)
class _Target:
    """The blocks of one family and spin of ``dqg``, with their generators counted through.

    Attributes:
        expansions: for each component, writes a word in the generators.
        elements: the map of the point group that first takes each word to one of these blocks.
    """

    indices: list[int]
    starts: Array
    scales: list[float]
    expansions: list[sparse.csr_array]
    elements: Array

    def panels(
        self, sign: float, entries: _Entries, count: int, conjugated: bool
    ) -> Iterator[Panel]:
        """Each has the columns that it uses."""
        block = np.searchsorted(self.starts, entries.row, "right") - 1
        ends = np.cumsum(np.bincount(block, minlength=len(self.indices)))
        for k, own in enumerate(np.split(np.argsort(block, kind="stable"), ends[:-1])):
            if len(own):
                used, column = np.unique(entries.column[own], return_inverse=True)
                rows = (entries.row[own] - self.starts[k]) * len(used) + column
                shape = ((self.starts[k + 1] - self.starts[k]) * len(used), count)
                values = self.scales[k] * entries.value[own]
                weights = sparse.csr_array((values, (rows, entries.owner[own])), shape)
                yield Panel(
                    block=self.indices[k], sign=sign, weights=weights, conjugated=conjugated
                )


class CubicBlocks:
    """Expresses blocks of cubic generators through ``blocks``, the whole blocks of ``dqg``."""

    def __init__(self, blocks: Sequence[Block], moments: Moments, charges: Charges) -> None:
        self._norb, self._modes = moments.norb, 2 * moments.norb
        self._point_group, self._charges = moments.point_group, charges
        families: dict[str, list[int]] = {}
        for index, block in enumerate(blocks):
            families.setdefault(block.family, []).append(index)
        self._targets: dict[str, list[_Target]] = {"D1": [], "D": [], "G": []}
        for family, indices in families.items():
            if (kind := family.partition(":")[0]) in self._targets:
                self._targets[kind].append(self._target(kind, indices, blocks))

    def _target(self, kind: str, indices: list[int], blocks: Sequence[Block]) -> _Target:
        own = [blocks[index] for index in indices]
        members = np.concatenate([block.members for block in own])
        expansions = [self._expansion(kind, table.select(members)) for table in own[0].components]
        elements, moving = self._to_own_blocks(kind)
        return _Target(
            indices=indices,
            starts=np.cumsum([0, *(len(block.members) for block in own)]),
            scales=[block.weight**-0.5 for block in own],
            expansions=[moving @ expansion for expansion in expansions],
            elements=elements,
        )

    def _to_own_blocks(self, kind: str) -> tuple[Array, sparse.csr_array]:
        """For each word, the map that takes it to a block of the program, and its image there."""
        words = np.arange(self._modes ** (1 if kind == "D1" else 2))
        shape = (len(words), self._modes**2)
        if self._point_group is None:
            return 0 * words, sparse.csr_array(sparse.eye_array(*shape))
        modes = np.array([words] if kind == "D1" else np.divmod(words, self._modes))
        ladders = 2 * modes.T + ([1, 0] if kind == "G" else 0)
        elements = orbits_of(ladders, self._charges, self._point_group).element
        moved = 2 * self._point_group.images[elements, modes >> 1].astype(np.int64) + (modes & 1)
        signs = self._point_group.signs[elements, modes >> 1].prod(axis=0).astype(float)
        if kind == "D":
            signs, moved = np.sign(moved[1] - moved[0]) * signs, np.sort(moved, axis=0)
        images = moved[0] if kind == "D1" else moved[0] * self._modes + moved[1]
        return elements, sparse.csr_array((signs, (words, images)), shape)

    def factored(self, parts: Sequence[Block]) -> FactoredBlock:
        """The irreps of one family and spin. The first component stands for the multiplet."""
        table = parts[0].components[0].select(np.concatenate([part.members for part in parts]))
        ends = np.cumsum([len(part.members) for part in parts]).tolist()
        weight = np.sqrt(parts[0].multiplicity)  # as for the blocks of a program
        creates = bool(table.ladders[0, 0] % 2)
        table = replace(table, coefficient=np.sqrt(weight) * table.coefficient)
        is_busiest = creates and _is_doublet(parts[0])
        return FactoredBlock(
            name=parts[0].family,
            parts=tuple(map(slice, [0, *ends], ends)),
            panels=tuple(self._all_panels(table, creates)),
            constant=0.0 if creates else float(weight),
            usual_share=1.0 if is_busiest else 0.2,
            groups=_dressed_ladders(table) if is_busiest else np.zeros((0, 1), dtype=int),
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
        yield from self._single_ladder_panels(pairs, count, conjugated=creates)
        if not cubic.all():
            owner, value = table.owner[~cubic], table.coefficient[~cubic]
            mode = table.ladders[~cubic, 0].astype(np.int64) >> 1
            linear = _Terms(owner=owner, value=value, word=mode, spectator=0 * mode)
            yield from self._panels("D1", 1.0, linear, count)
            term, k = np.nonzero(mode[:, None] != np.arange(self._modes))
            added = self._pairs(owner[term], value[term], k, mode[term], spectator=k)
            yield from (replace(p, narrow=True) for p in self._panels("D", -1.0, added, count))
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
            entries = self._entries(target, terms, (0, 1), count)
            yield from target.panels(sign, entries, count, conjugated=family == "G")

    def _single_ladder_panels(self, pairs: _Terms, count: int, conjugated: bool) -> Iterator[Panel]:
        """The panels of ``D``, with the roles of pair and spectator exchanged."""
        maps = len(self._point_group or (0,))
        for target in self._targets["D1"]:
            spins = [int(expansion.nonzero()[0][0]) % 2 for expansion in target.expansions]
            found = [
                self._entries(pair, pairs, sorted(spins), count) for pair in self._targets["D"]
            ]
            starts = np.cumsum([0, *(pair.starts[-1] for pair in self._targets["D"])])
            pair = np.concatenate([own.row + start for own, start in zip(found, starts)])
            column, owner, value = (
                np.concatenate([getattr(own, name) for own in found])
                for name in ("column", "owner", "value")
            )
            element, orbital = np.divmod(column, self._norb)
            single = target.expansions[0][spins[0] :: 2]
            column = (pair * maps + element) * maps + target.elements[2 * orbital]
            value = value * single.data[orbital]
            entries = _Entries(row=single.indices[orbital], column=column, owner=owner, value=value)
            yield from target.panels(-1.0, entries, count, conjugated)

    def _entries(
        self, target: _Target, terms: _Terms, spins: Sequence[int], count: int
    ) -> _Entries:
        """A column stands for a map of the point group and the orbital of a spectator."""
        columns = len(self._point_group or (0,)) * self._norb
        first, squares = sparse.csr_array((1, count)), list[float]()
        for expansion, spin in product(target.expansions, spins):
            chosen = np.flatnonzero(terms.spectator % 2 == spin)
            found = expansion[terms.word[chosen]].tocoo()
            chosen = chosen[found.row]
            column = target.elements[terms.word[chosen]] * self._norb + (
                terms.spectator[chosen] >> 1
            )
            at = (found.col.astype(np.int64) * columns + column, terms.owner[chosen])
            shape = (target.starts[-1] * columns, count)
            copy = sparse.csr_array((found.data * terms.value[chosen], at), shape)
            copy.data[np.abs(copy.data) < 1e-12] = 0.0
            copy.eliminate_zeros()
            if copy.nnz:
                first = first if squares else copy
                squares.append(float(copy.data @ copy.data))
        # By the Wigner-Eckart theorem the copies are multiples of each other, so one will do.
        listed = first.tocoo()
        value = listed.data * (np.sqrt(sum(squares) / squares[0]) if squares else 1.0)
        row, column = np.divmod(listed.row.astype(np.int64), columns)
        return _Entries(row=row, column=column, owner=listed.col, value=value)


def _dressed_ladders(table: Polynomials) -> Array:
    """For each orbital ``i``, the generators ``a_i`` and ``a†_k a_k a_i``.

    An occupation is nearly a constant, so these are nearly multiples of each other.
    """
    k, i, j = (table.ladders[np.unique(table.owner, return_index=True)[1]] >> 2).T
    orbital = np.select([i < 0, k == i, k == j], [k, j, i], -1)
    members = np.flatnonzero(orbital >= 0)
    members = members[np.argsort(orbital[members], kind="stable")]
    return members.reshape(len(np.unique(orbital[members])), -1)


def _is_doublet(block: Block) -> bool:
    return block.family.endswith("0.5")
