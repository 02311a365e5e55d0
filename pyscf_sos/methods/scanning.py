"""Many independent bounds, here or on an executor."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

from pyscf import lib, scf

from pyscf_sos.control.stop import Stop, current_stop, stoppable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.options import SOS_OPTIONS
from pyscf_sos.methods.parcel import Parcel
from pyscf_sos.methods.solvent import solve_with_solvent
from pyscf_sos.methods.sos import SOS
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result

_IMPORTING_PROCESS = os.getpid()


@stoppable()
def scan(
    points: Iterable[Any],
    executor: Executor | None = None,
    ncas: int | None = None,
    nelecas: Any = None,
    **options: Any,
) -> list[Result | Exception]:
    """Solve every point. One that fails gives its exception and a warning, and stops no other.

    Ctrl-C returns the finished points, and an ``InterruptedError`` for each of the others.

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
    task, stop = _Task(ncas, nelecas, options), current_stop()
    action = (
        partial(task.solve, WarmSolver()) if executor is None else partial(task.submit, executor)
    )
    outcomes = [stop.attempt(partial(_attempt, partial(action, point))) for point in points]
    if executor is not None:
        outcomes = _collected(outcomes, stop)
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            warnings.warn(f"point {index} failed: {outcome!r}", RuntimeWarning, stacklevel=3)
    if missing := sum(outcome is None for outcome in outcomes):
        message = f"the scan was interrupted, and {missing} of its points have no result"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return [InterruptedError("the scan was interrupted") if o is None else o for o in outcomes]


def _collected(submitted: list[Any], stop: Stop) -> list[Any]:
    """The outcomes of the futures in a list. After Ctrl-C, those that wait are cancelled."""
    futures = {k: f for k, f in enumerate(submitted) if not isinstance(f, Exception | None)}
    outcomes = [None if k in futures else f for k, f in enumerate(submitted)]
    for k, future in futures.items():
        outcomes[k] = stop.attempt(partial(_attempt, future.result))
    unread = [k for k in futures if outcomes[k] is None]
    finished = [k for k in unread if futures[k].done()]
    for k in set(unread).difference(finished):
        futures[k].cancel()
    for k in finished:
        with stop.catching():  # a worker gets a terminal's Ctrl-C too
            outcomes[k] = _attempt(futures[k].result)
    return outcomes


def _attempt(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except Exception as error:
        return error


class _Task:
    """What is done at every point."""

    def __init__(self, ncas: int | None, nelecas: Any, options: dict[str, Any]) -> None:
        self._ncas, self._nelecas, self._options = ncas, nelecas, options

    def submit(self, executor: Executor, point: Any) -> Future[Result]:
        """Mean fields lose parts of themselves in a pickle, so integrals travel where they can."""
        self._check(point)
        if isinstance(point, scf.hf.SCF):
            solvated = getattr(point, "with_solvent", None) is not None
            parcel = Parcel.of(point) if solvated or point.mo_coeff is None else None
            if parcel is not None:
                point = parcel
            elif not solvated:
                point = self._prepared(point).get_hamiltonian()
        return executor.submit(self._work, point)

    def solve(self, warm: WarmSolver, point: Any) -> Result:
        self._check(point)
        return self._solve(point, warm)

    def _check(self, point: Any) -> None:
        if isinstance(point, Hamiltonian) and self._ncas is not None:
            raise ValueError("an active space applies to molecules, not to a Hamiltonian")

    def _work(self, point: Any) -> Result:
        # In a forked process, OpenMP would wait for ever on threads that only the parent has.
        with lib.with_omp_threads(None if os.getpid() == _IMPORTING_PROCESS else 1):
            return self._solve(point.open() if isinstance(point, Parcel) else point, WarmSolver())

    def _prepared(self, point: Any) -> SOS:
        options = {name: value for name, value in self._options.items() if name in SOS_OPTIONS}
        return SOS(point, self._ncas, self._nelecas, **options).prepare()

    def _solve(self, point: Any, warm: WarmSolver) -> Result:
        options = Options(**self._options)
        if isinstance(point, Hamiltonian):
            return warm.solve(point, options)
        return solve_with_solvent(self._prepared(point), warm, options)[1]
