"""Shows how a solve is going: a live bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pyscf_sos.cli.report import Report
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Progress


@contextmanager
def showing_progress(report: Report, options: Options) -> Iterator[Callable[[Progress], None]]:
    """The callback for a solve with these options."""
    if sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield report.progress
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_interactive:
        yield report.progress
        return
    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=None),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    task, share = bar.add_task("setting up", total=None), ShareDone(options)

    def show(progress: Progress) -> None:
        # A full bar would stop its clock, and the verification is still to come.
        done = min(share.after(progress), 0.99)
        bar.update(task, description=_caption(progress), total=1.0, completed=done)

    # A terminal that has gone away must not cost the bound.
    with suppress(OSError):
        bar.start()
    try:
        yield show
    finally:
        with suppress(OSError):
            bar.stop()


class ShareDone:
    """How near a run is to its first limit, or in digits to its tolerance. It never goes back."""

    def __init__(self, options: Options) -> None:
        self._options, self._share = options, 0.0
        self._first_iteration: int | None = None

    def after(self, progress: Progress) -> float:
        options = self._options
        if self._first_iteration is None:
            self._first_iteration = progress.iteration
        error = max(abs(progress.gap), progress.violation, options.conv_tol)
        self._share = max(
            self._share,
            progress.seconds / (options.max_time or math.inf),
            (progress.iteration - self._first_iteration) / (options.max_cycle or math.inf),
            math.log(error) / math.log(options.conv_tol) if error < 1 else 0.0,
        )
        return self._share


def _caption(progress: Progress) -> str:
    # Rounded down, so that the digits shown are a lower bound too.
    bound = progress.bound // 1e-6 * 1e-6 if math.isfinite(progress.bound) else -math.inf
    return f"bound {bound:.6f}  gap {progress.gap:.1e}  step {progress.iteration}"
