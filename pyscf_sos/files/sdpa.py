"""Writes a program in the SDPA sparse format."""

from __future__ import annotations

import os
import warnings

import numpy as np
from scipy import sparse

from pyscf_sos.files.atomic import replacing
from pyscf_sos.sdp.elimination import Elimination
from pyscf_sos.sdp.program import Program, triangle
from pyscf_sos.sdp.real_embedding import real_embedding

#: Entries of the blocks have no unit. Those under this are the rounding of the elimination.
_ROUNDING = 1e-14
#: ``min x`` with ``x ≥ 0``, for solvers that refuse a program without variables.
_TRIVIAL_PROGRAM = "1\n1\n1\n1.0\n1 1 1 1 1\n"


def write(program: Program, path: str | os.PathLike[str]) -> float:
    """Write ``min c·x`` with ``Σ x_k F_k − F_0 ⪰ 0``, and return the constant to add to it.

    The format has no equalities, and pairs of inequalities would leave no interior, so they are
    eliminated. A complex block becomes a real one of twice the side.
    """
    elimination, cone = Elimination(program), program.cone
    objective = elimination.reduce(program.objective)
    constant = float(program.constant + program.objective @ elimination.particular)
    title = f'"energy = optimum + {constant!r}\n'
    if not len(objective):
        with replacing(path) as temporary:
            temporary.write_text(title + _TRIVIAL_PROGRAM)
        warnings.warn(
            f"the constraints leave no free variable, so the energy is the constant, {constant!r}; "
            "the file holds a trivial program whose optimum is 0",
            stacklevel=3,
        )
        return constant
    first = sparse.csr_array(-program.blocks_at(elimination.particular)[:, None])
    entries = sparse.hstack([first, program.matrix @ elimination.lift_matrix()])
    sizes, embeddings = zip(*(real_embedding(cone.block(k)) for k in range(len(cone.sizes))))
    block = np.repeat(np.arange(len(sizes)), [side * (side + 1) // 2 for side in sizes])
    i, j = map(np.concatenate, zip(*map(triangle, sizes)))
    upper = [own[np.dot([side, 1], triangle(side))] for side, own in zip(sizes, embeddings)]
    entries = (sparse.block_diag(upper, format="csr") @ entries).tocsc().tocoo()
    kept = np.abs(entries.data) > _ROUNDING
    at, values = entries.row[kept], entries.data[kept]
    table = np.column_stack([entries.col[kept], block[at] + 1, i[at] + 1, j[at] + 1, values])
    with replacing(path) as temporary, open(temporary, "w") as file:
        file.write(f"{title}{len(objective)}\n{len(sizes)}\n")
        print(*sizes, file=file)
        print(*objective.tolist(), file=file)
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")
    return constant
