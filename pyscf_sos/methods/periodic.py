"""The Hamiltonian of a periodic mean field's supercell, which its mesh of k-points defines."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.typing import Array

#: In units of a reciprocal lattice vector.
_OFF_THE_MESH = 1e-7


def is_periodic(mf: Any) -> bool:
    return hasattr(getattr(mf, "mol", None), "lattice_vectors")


def has_mesh(mf: Any) -> bool:
    from pyscf.pbc import scf

    return isinstance(mf, scf.khf.KSCF)


def check_reference(mf: Any) -> None:
    from pyscf.pbc import scf

    if isinstance(mf, (scf.ghf.GHF, scf.kghf.KGHF)):
        raise NotImplementedError("SOS does not support periodic GHF; use KRHF, KROHF or KUHF")
    if has_mesh(mf) and hasattr(mf.kpts, "kpts_ibz"):
        raise NotImplementedError("SOS needs all k-points: call mf.to_khf() first")
    if mf.exxdiv not in (None, False, "ewald"):
        raise ValueError(
            f"exxdiv={mf.exxdiv!r} changes the exchange alone, and so belongs to no Hamiltonian. "
            "Set it to 'ewald' or None"
        )
    mesh_of(mf)


def points_of(mf: Any) -> Array:
    return np.reshape(mf.kpts if has_mesh(mf) else mf.kpt, (-1, 3))


def electrons_of(mf: Any) -> tuple[int, int]:
    """Those of the supercell."""
    if (counts := getattr(mf, "nelec", None)) is not None:
        return int(counts[0]), int(counts[1])
    total = int(mf.cell.tot_electrons(len(points_of(mf))))
    return total - total // 2, total // 2


def mesh_of(mf: Any) -> tuple[Array, Array]:
    """The points as whole numbers, counted from the first, and the period of each axis."""
    points = points_of(mf)
    scaled, trials = mf.cell.get_scaled_kpts(points - points[0]), np.arange(1, len(points) + 1)
    multiples = np.multiply.outer(trials, scaled)
    whole = (np.abs(multiples - np.rint(multiples)) < _OFF_THE_MESH * len(points)).all(axis=1)
    periods = trials[whole.argmax(axis=0)]
    momenta = np.rint(scaled * periods).astype(int) % periods
    sums = np.unique(((momenta[:, None] + momenta) % periods).reshape(-1, 3), axis=0)
    distinct = len(np.unique(momenta, axis=0))
    if not whole.any(axis=0).all() or not len(sums) == distinct == len(points):
        raise ValueError(
            "the k-points are no whole mesh, and so belong to no supercell; use cell.make_kpts"
        )
    return momenta, periods


def hamiltonian_of_a_cell(
    mf: Any, ncore: int, core_density: Array, active: Array, nelec: tuple[int, int]
) -> Hamiltonian:
    """That of the supercell over the number of cells. The arrays have a matrix for each point."""
    from pyscf.pbc import tools

    points, (momenta, periods) = points_of(mf), mesh_of(mf)
    cells, fitting = len(points), _with_all_pairs(mf.with_df)
    hcore = np.reshape(mf.get_hcore(), core_density.shape)
    field = np.zeros_like(hcore)
    if ncore:
        coulomb, exchange = fitting.get_jk(core_density, kpts=points, exxdiv=None)
        field = np.reshape(coulomb - 0.5 * exchange, hcore.shape)
    ecore = mf.energy_nuc() + np.einsum("kpq,kqp->", hcore + 0.5 * field, core_density).real / cells
    if mf.exxdiv:
        ecore -= tools.madelung(mf.cell, points) * (ncore + sum(nelec) / (2 * cells))
    h1 = active.conj().swapaxes(1, 2) @ (hcore + field) @ active / cells
    eri = _two_body(fitting, points, active, (momenta, periods)) / cells**2
    if cells > 1:
        return Hamiltonian.from_momenta(h1, eri, momenta, ecore, nelec, mesh=periods)
    if not (points.any() or np.iscomplexobj(active)):
        h1, eri = h1.real, eri.real
    return Hamiltonian(h1[0], eri[0, 0, 0], ecore, nelec)


def _with_all_pairs(fitting: Any) -> Any:
    """A pure density functional has fitted only the pairs of equal momentum."""
    if not getattr(fitting, "_j_only", False):
        return fitting
    whole = type(fitting)(fitting.cell, fitting.kpts)
    return whole.set(auxbasis=fitting.auxbasis, mesh=fitting.mesh, verbose=fitting.verbose)


def _two_body(fitting: Any, points: Array, active: Array, mesh: tuple[Array, Array]) -> Array:
    """``(k1 k2|k3 k4)`` over the bands, for orbitals that are normalised in one cell."""
    from pyscf.pbc import df

    (count, nao, bands), (momenta, periods) = active.shape, mesh
    if not isinstance(fitting, df.GDF) or isinstance(fitting, df.MDF):
        return fitting.ao2mo_7d(np.ascontiguousarray(active), points)
    if fitting._cderi is None:
        fitting.build(j_only=False)
    # PySCF's own routine reads the factors of each pair once for every third point.
    factors, signs = {}, {}
    for pair in product(range(count), repeat=2):
        left, right = active[list(pair)]
        parts = list(fitting.sr_loop(points[list(pair)], compact=False))
        blocks = [
            left.conj().T @ (re + 1j * im).reshape(-1, nao, nao) @ right for re, im, _ in parts
        ]
        factors[pair] = np.vstack(blocks).reshape(-1, bands**2)
        signs[pair] = np.concatenate([np.full((len(re), 1), sign) for re, _, sign in parts])
    place = {tuple(momentum): k for k, momentum in enumerate(momenta.tolist())}
    eri = np.empty((count, count, count, bands**2, bands**2), dtype=complex)
    for (first, second), own in factors.items():
        fourths = ((momenta[first] - momenta[second] + momenta) % periods).tolist()
        partners = [factors[third, place[tuple(fourth)]] for third, fourth in enumerate(fourths)]
        eri[first, second] = (signs[first, second] * own).T @ np.array(partners)
    return eri.reshape(count, count, count, *(bands,) * 4)
