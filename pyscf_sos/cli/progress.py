"""Shows how a solve is going: a live bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pyscf_sos.cli.live_bar import live_bar
from pyscf_sos.cli.report import Report
from pyscf_sos.pipeline.options import Options
from pyscf_sos.result import Progress


@contextmanager
def showing_progress(report: Report, options: Options) -> Iterator[Callable[[Progress], None]]:
    """The callback for a solve with these options."""
    share = ShareDone(options)
    with live_bar() as show:
        if show is None:
            yield report.progress
        else:
            yield lambda progress: show(_caption(progress), share.after(progress))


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
