"""Showing how far a pass over a file has come, and how long it has to go."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

from boxnet.cli.terminal import format_duration

# Called with the name of a pass over the file, how much of it is done, and out of how much.
Progress = Callable[[str, int, int], None]

CONVERTING = "Converting"  # the one pass that takes long enough to matter in a log
_FIRST_LINE_SECONDS = 2.0
_LINE_SECONDS = 30.0


def watching(label: str) -> AbstractContextManager[Progress]:
    from rich.console import Console

    return _bar(label) if Console(stderr=True).is_terminal else nullcontext(Lines(label).show)


class Lines:
    """For a log, which cannot be redrawn."""

    def __init__(self, label: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._label, self._clock = label, clock
        self._start: tuple[float, int] | None = None  # A resumed pass does not start at zero.
        self._due = 0.0

    def show(self, stage: str, done: int, total: int) -> None:
        if stage != CONVERTING:
            return
        now = self._clock()
        if self._start is None:
            self._start, self._due = (now, done), now + _FIRST_LINE_SECONDS
        began, first = self._start
        if done == first:
            self._start = now, first
        elif now >= self._due:
            self._due = now + _LINE_SECONDS
            left = format_duration((now - began) * (total - done) / (done - first))
            with suppress(OSError):  # A closed log is no reason to stop.
                print(f"{stage} {self._label}: {done / total:.0%}, {left} left", file=sys.stderr)


@contextmanager
def _bar(label: str) -> Iterator[Progress]:
    """It appears with the first pass over the file, so an unchanged one costs no drawing."""
    from rich import progress as rich
    from rich.console import Console
    from rich.table import Column

    bar = rich.Progress(
        rich.TextColumn("{task.description}", markup=False, table_column=Column(max_width=40)),
        rich.BarColumn(bar_width=None),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
        rich.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task, current, shown = bar.add_task(label, total=None), "", 0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal current, shown
        if not current:
            stack.enter_context(bar)
        if stage != current or done < shown:
            current = stage
            bar.reset(task, total=total, completed=done, description=f"{stage} {label}"[:40])
        bar.update(task, total=total, completed=done)
        shown = done

    with ExitStack() as stack:
        yield show
