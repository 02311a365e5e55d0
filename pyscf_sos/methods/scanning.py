"""Many independent bounds, in this process or on an executor."""

from __future__ import annotations

import io
import pickle
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import df, lib, scf

from pyscf_sos.control.executors import collected, outcome_of, submitted
from pyscf_sos.control.stop import current_stop, stoppable
from pyscf_sos.hamiltonian import Hamiltonian
from pyscf_sos.methods.options import SOS_OPTIONS
from pyscf_sos.methods.solvent import solve_with_solvent
from pyscf_sos.methods.sos import SOS
from pyscf_sos.methods.state_warnings import ignored_irrep_nelec, warn
from pyscf_sos.pipeline.named_algebras import WarmSolver
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Result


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
    task, warm, stop = _Task(ncas, nelecas, options), WarmSolver(), current_stop()

    def start(point: Any) -> Result | Future[Result]:
        if isinstance(point, Hamiltonian) and ncas is not None:
            raise ValueError("an active space applies to molecules, not to a Hamiltonian")
        return task.solve(point, warm) if executor is None else task.submit(executor, point)

    outcomes = [stop.attempt(partial(outcome_of, partial(start, point))) for point in points]
    if executor is not None:
        outcomes = collected(outcomes, stop)
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            warnings.warn(f"point {index} failed: {outcome!r}", RuntimeWarning, stacklevel=3)
        elif outcome is not None and outcome.mixed:
            message = f"at point {index}, {outcome.describe_mixture()}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    if missing := sum(outcome is None for outcome in outcomes):
        message = f"the scan was interrupted, and {missing} of its points have no result"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return [InterruptedError("the scan was interrupted") if o is None else o for o in outcomes]


class _Task:
    """What is done at every point."""

    def __init__(self, ncas: int | None, nelecas: Any, options: dict[str, Any]) -> None:
        self._ncas, self._nelecas, self._options = ncas, nelecas, options

    def submit(self, executor: Executor, point: Any) -> Future[Result]:
        """A plain pickle loses parts of a mean field, so its integrals are sent where possible."""
        if isinstance(point, scf.hf.SCF):
            solvated = getattr(point, "with_solvent", None) is not None
            if (solvated or point.mo_coeff is None) and (content := _pickled(point)):
                return submitted(executor, partial(self._work, content, True))
            if not solvated:
                sos = self._prepared(point)
                options = self._options | {"wfnsym": sos._wfnsym(sos.algebra)}
                task = _Task(self._ncas, self._nelecas, options)
                return submitted(executor, partial(task._work, sos.get_hamiltonian(), False))
        return submitted(executor, partial(self._work, point, False))

    def _work(self, point: Any, pickled: bool) -> Result:
        return self.solve(pickle.loads(point) if pickled else point, WarmSolver())

    def _prepared(self, point: Any) -> SOS:
        options = {k: v for k, v in self._options.items() if k in (*SOS_OPTIONS, "wfnsym")}
        sos = SOS(point, self._ncas, self._nelecas, **options).prepare()
        if sos.wfnsym is None and (cause := sos._obstacle(sos.algebra)):
            warn(sos, ignored_irrep_nelec(cause), stacklevel=2)
        return sos

    def solve(self, point: Any, warm: WarmSolver) -> Result:
        options = Options(**self._options)
        if isinstance(point, Hamiltonian):
            return warm.solve(point, options)
        sos = self._prepared(point)
        return solve_with_solvent(sos, warm, replace(options, wfnsym=sos._wfnsym(sos.algebra)))[1]


def _pickled(mf: Any) -> bytes | None:
    """The whole mean-field object, or ``None`` if it holds something like a lambda."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(mf)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return stream.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type) and "__name_mixin__" in vars(obj) and not _importable(obj):
            # Density fitting, X2C, Newton's method and solvents each make a class at run time.
            return lib.make_class, (obj.__bases__, obj.__name__)
        if isinstance(obj, (scf.hf.SCF, df.DF)):
            # PySCF drops stored integrals as a cache, but they may be the user's own.
            name = "_eri" if isinstance(obj, scf.hf.SCF) else "_cderi"
            if isinstance(integrals := getattr(obj, name), np.ndarray):
                state = obj.__getstate__(), name, integrals
                return object.__new__, (type(obj),), state, None, None, _restore
        return NotImplemented


def _importable(kind: type) -> bool:
    return getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind


def _restore(obj: Any, state: tuple[Any, str, Any]) -> None:
    attributes, name, integrals = state
    obj.__setstate__(attributes)
    setattr(obj, name, integrals)
