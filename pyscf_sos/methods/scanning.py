"""Many related bounds: one after the other from warm starts, or on an executor."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto, lib

from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.sos import SOS
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result


class SOSScanner(lib.SinglePointScanner, SOS):
    """Call it with a molecule or a geometry to get the bound there."""

    def __init__(self, sos: SOS) -> None:
        self.__dict__.update(sos.__dict__)
        self._scf, self._warm = sos._scf.as_scanner(), WarmSolver()
        if self.with_df is not None:
            # Moving the fitted integrals to a new geometry must not move the original's.
            self.with_df = self.with_df.copy()
            if sos.with_df is getattr(sos._scf, "with_df", None):
                self._scf.with_df = self.with_df

    def __call__(self, mol_or_geometry: Any) -> float:
        mol = mol_or_geometry
        if not isinstance(mol, gto.MoleBase):
            mol = self.mol.set_geom_(mol_or_geometry, inplace=False)
        previous = None if self.ci is None else self._active(None)
        self.reset(mol)
        self._scf(mol)
        self.mo_coeff = mo = np.array(self._scf.mo_coeff, ndmin=3)[0]
        active = self._active(None)
        if previous is not None and previous.shape == active.shape:
            # The bound ignores rotations of the active orbitals, and the warm start does not.
            left, overlaps, right = np.linalg.svd(active.T @ self._scf.get_ovlp() @ previous)
            if overlaps.min() > 0.1:
                active[:] = active @ left @ right
        energy, _, result, *_ = self.kernel(mo)
        if result.status == "interrupted":
            raise KeyboardInterrupt  # stops the whole scan; this point's bound is kept
        return energy


def scan(
    points: Iterable[Any],
    executor: Executor | None = None,
    ncas: int | None = None,
    nelecas: Any = None,
    **options: Any,
) -> list[Result | Exception]:
    """Solve every point. One that fails gives its exception and a warning, and stops no other.

    Args:
        points: Hamiltonians, molecules (which get restricted Hartree-Fock orbitals), or
            mean-field objects.
        executor: anything with the ``submit`` of ``concurrent.futures``, such as a Dask client
            or an ``MPIPoolExecutor``. Without one the points run here, in order.
        ncas, nelecas: the active space for molecules.
        **options: as for :func:`solve`, but for ``checkpoint``.
    """
    if Options(**options).checkpoint is not None:
        raise ValueError("the points of a scan cannot share a checkpoint")
    task = partial(_solve_point, ncas=ncas, nelecas=nelecas, options=options)
    if executor is None:
        warm = WarmSolver()
        outcomes = [_attempt(partial(task, point, warm=warm)) for point in points]
    else:
        futures = [_attempt(partial(executor.submit, task, point)) for point in points]
        outcomes = [f if isinstance(f, Exception) else _attempt(f.result) for f in futures]
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            warnings.warn(f"point {index} failed: {outcome!r}", RuntimeWarning, stacklevel=2)
    return outcomes


def _attempt(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except Exception as error:
        return error


def _solve_point(
    point: Any,
    ncas: int | None,
    nelecas: Any,
    options: dict[str, Any],
    warm: WarmSolver | None = None,
) -> Result:
    if not isinstance(point, Hamiltonian):
        sos = SOS(point, ncas, nelecas, **{k: v for k, v in options.items() if k != "callback"})
        point = sos.prepare().get_hamiltonian()
    elif ncas is not None:
        raise ValueError("an active space applies to molecules, not to a Hamiltonian")
    result = (warm or WarmSolver()).solve(point, Options(**options))
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
