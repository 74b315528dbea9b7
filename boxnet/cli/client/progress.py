"""A progress bar on standard error. Where that is not a terminal, a line for each tenth."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from boxnet.units import format_size


@contextmanager
def show_progress(size: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield _Lines(size).update
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=size, start=False)

        def update(done: int) -> None:
            if bar.tasks[0].started:
                bar.update(task, completed=done)
            else:  # what an earlier run kept must not count towards the speed
                bar.reset(task, completed=done)

        yield update


class _Lines:
    def __init__(self, size: int) -> None:
        self._size = max(1, size)
        self._tenths = 0

    def update(self, done: int) -> None:
        if (tenths := 10 * done // self._size) != self._tenths:
            self._tenths = tenths
            print(f"{100 * done // self._size}% of {format_size(self._size)}", file=sys.stderr)
