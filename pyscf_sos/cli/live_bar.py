"""A progress bar on standard error, where that is a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def live_bar() -> Iterator[Callable[[str, float], None] | None]:
    """A function that takes a caption and the share that is done, or ``None`` with no terminal."""
    if sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_interactive:
        yield None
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
    task = bar.add_task("setting up", total=None)

    def show(caption: str, done: float) -> None:
        # A full bar would stop its clock, and the verification is still to come.
        bar.update(task, description=caption, total=1.0, completed=min(done, 0.99))

    # A terminal that has gone away must not cost the result.
    with suppress(OSError):
        bar.start()
    try:
        yield show
    finally:
        with suppress(OSError):
            bar.stop()
