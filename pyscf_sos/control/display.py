"""Shows how a run is going: a live bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def showing_progress(
    summary: Callable[[Any], tuple[str, float]], write: Callable[[Any], None], pause: float = 0.0
) -> Iterator[Callable[[Any], None]]:
    """A callback for any kind of progress that has ``seconds``.

    Args:
        summary: gives the caption of the bar, and the share that is done.
        write: prints a line. Lines come at most once a second, and after each ``pause``.
    """
    next_line, share = pause, 0.0

    def show(progress: Any) -> None:
        nonlocal next_line, share
        if bar is not None:
            caption, done = summary(progress)
            bar(caption, share := max(share, done))
        elif progress.seconds >= next_line:
            next_line = progress.seconds + max(pause, 1.0)
            write(progress)

    with _live_bar() as bar:
        yield show


@contextmanager
def _live_bar() -> Iterator[Callable[[str, float], None] | None]:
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
