"""Brings block2's tensors into the layout of a witness, with isometries from left to right."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from pyscf_sos.proofs.witness import Counts, MatrixProduct
from pyscf_sos.typing import Array
from pyscf_sos.variational.dmrg.block2_tensors import Label, Tensor

_START: Label = (0, 0, 0)


def matrix_product(states: Sequence[Sequence[Tensor]], core: int = 0) -> MatrixProduct:
    """An orthonormal basis of the states' span, after ``core`` filled orbitals."""
    tensors = [{((k, k, 0), 3, (k + 1, k + 1, 0)): np.ones((1, 1))} for k in range(core)]
    for site in _summed(states):
        tensors.append({(_moved(a, core), s, _moved(b, core)): m for (a, s, b), m in site.items()})
    bonds, values, factors = list[Array](), list[Array](), {_START: np.ones((1, 1))}
    left = _merged({_START: 1})
    for tensor in tensors:
        isometry, factors = _orthonormalised(tensor, factors)
        right = _merged({label: len(factor) for label, factor in factors.items()})
        bonds.append(np.array([(*counts, size) for counts, size in right[0].items()]))
        layout = MatrixProduct(bonds=tuple(bonds), values=())
        size = sum(math.prod(shape) for *_, shape in layout.shapes(len(values)))
        values.append(np.zeros(size, np.result_type(*{own.dtype for own in isometry.values()})))
        blocks = replace(layout, values=tuple(values)).blocks(len(values) - 1)
        for (a, filling, b), block in isometry.items():
            blocks[a[:2], filling][left[1][a], right[1][b]] = block
        left = right
    return MatrixProduct(bonds=tuple(bonds), values=tuple(values))


def _moved(label: Label, core: int) -> Label:
    return label[0] + core, label[1] + core, label[2]


def _summed(states: Sequence[Sequence[Tensor]]) -> list[Tensor]:
    """The states side by side, so that the last bond counts them."""
    if len({len(state) for state in states}) > 1:
        raise ValueError("the two matrix product states have different numbers of sites")
    summed, rows = list[Tensor](), [{_START: 1}] * len(states)
    for tensors in zip(*states):
        columns = [{b: block.shape[1] for (_, _, b), block in own.items()} for own in tensors]
        joined = {}
        for a, filling, b in sorted(set().union(*tensors)):
            parts = [
                own[a, filling, b]
                if a in heights and (a, filling, b) in own
                else np.zeros((heights.get(a, 0), widths.get(b, 0)))
                for own, heights, widths in zip(tensors, rows, columns)
            ]
            joined[a, filling, b] = linalg.block_diag(*parts) if summed else np.hstack(parts)
        summed.append(joined)
        rows = columns
    return summed


def _orthonormalised(
    tensor: Tensor, factors: dict[Label, Array]
) -> tuple[Tensor, dict[Label, Array]]:
    """A QR step for each label, so that the zeros between irreps stay exact."""
    stacks = defaultdict(list)
    for (a, filling, b), block in tensor.items():
        if a in factors:
            stacks[b].append(((a, filling, b), factors[a] @ block))
    isometry, following = Tensor(), dict[Label, Array]()
    for label, stack in stacks.items():
        keys, blocks = zip(*stack)
        orthonormal, following[label] = np.linalg.qr(np.vstack(blocks))
        isometry.update(zip(keys, np.split(orthonormal, np.cumsum([len(b) for b in blocks])[:-1])))
    return isometry, following


def _merged(sizes: dict[Label, int]) -> tuple[dict[Counts, int], dict[Label, slice]]:
    """The states for each count of electrons, and where those of each irrep stand among them."""
    totals: dict[Counts, int] = {}
    places = {}
    for label in sorted(sizes):
        start = totals.get(label[:2], 0)
        totals[label[:2]] = start + sizes[label]
        places[label] = slice(start, start + sizes[label])
    return totals, places
