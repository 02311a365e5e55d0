"""Runs independent jobs on anything with the ``submit`` of ``concurrent.futures``."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

from pyscf import lib

from pyscf_sos.control.stop import Stop, current_stop

T = TypeVar("T")

_IMPORTING_PROCESS = os.getpid()


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must have a method submit, and a {type(executor).__name__} has none"
        )


def submitted(executor: Executor, job: Callable[[], T]) -> Future[T]:
    return executor.submit(_in_worker, job)


def _in_worker(job: Callable[[], T]) -> T:
    # In a forked process, OpenMP would wait for ever on threads that only the parent has.
    with lib.with_omp_threads(None if os.getpid() == _IMPORTING_PROCESS else 1):
        return job()


def turns(executor: Executor, jobs: int) -> int:
    """How many jobs may run in a row. An executor that does not tell has room for all."""
    workers = getattr(executor, "_max_workers", None) or math.inf
    return max(math.ceil(jobs / workers), 1)


def results(executor: Executor, jobs: Sequence[Callable[[], T]]) -> list[T | None]:
    """``None`` for those that Ctrl-C left unfinished. The first failure is raised in the end."""
    outcomes = collected([submitted(executor, job) for job in jobs], current_stop())
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes


def collected(started: list[Any], stop: Stop) -> list[Any]:
    """The outcomes of the futures in a list. After Ctrl-C, those that wait are cancelled."""
    futures = {k: f for k, f in enumerate(started) if not isinstance(f, Exception | None)}
    outcomes = [None if k in futures else f for k, f in enumerate(started)]
    for k, future in futures.items():
        outcomes[k] = stop.attempt(partial(outcome_of, future.result))
    unread = [k for k in futures if outcomes[k] is None]
    finished = [k for k in unread if futures[k].done()]
    for k in set(unread).difference(finished):
        futures[k].cancel()
    for k in finished:
        with stop.catching():  # a worker gets a terminal's Ctrl-C too
            outcomes[k] = outcome_of(futures[k].result)
    return outcomes


def outcome_of(action: Callable[[], Any]) -> Any:
    """Its result, or its exception."""
    try:
        return action()
    except Exception as error:
        return error
