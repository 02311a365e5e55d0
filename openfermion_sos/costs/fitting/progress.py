"""Shows how a fit is going."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass

from pyscf_sos.backend import live_bar

_SECONDS_PER_LINE = 5.0


@dataclass(frozen=True, kw_only=True)
class FitProgress:
    """The best fit so far. Restoring its exchange field will lower ``toffolis`` a little."""

    iteration: int
    shape: tuple[int, int, int]
    frobenius_error: float
    toffolis: float
    seconds: float

    def __str__(self) -> str:
        return (
            f"step {self.iteration}  shape {self.shape}  error {self.frobenius_error:.4g}  "
            f"Toffolis {self.toffolis:.3e}"
        )


@contextmanager
def showing_progress(verbose: bool) -> Iterator[Callable[[FitProgress, float], None]]:
    """Takes the progress and the share done: for a bar on a terminal, or else for plain lines."""
    next_line = _SECONDS_PER_LINE

    def show(progress: FitProgress, done: float) -> None:
        nonlocal next_line
        if bar is not None:
            bar(str(progress), done)
        elif verbose and progress.seconds >= next_line and sys.stderr is not None:
            next_line = progress.seconds + _SECONDS_PER_LINE
            with suppress(OSError, ValueError):  # a lost log must not cost the fit
                print(f"{progress}  {progress.seconds:.0f} s", file=sys.stderr, flush=True)

    with live_bar() if verbose else nullcontext() as bar:
        yield show
