"""The stages of a conversion, each in its own thread, since FFmpeg lets go of Python's lock."""

import threading
from queue import Queue
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")
T_contra = TypeVar("T_contra", contravariant=True)


class Stage(Protocol[T_contra]):
    def add(self, item: T_contra, /) -> None: ...

    def finish(self) -> None: ...


class Worker(Generic[T]):
    """The stage's failure is raised by the next call. Little waits, so memory stays level."""

    def __init__(self, stage: Stage[T], waiting: int) -> None:
        self._stage = stage
        self._queue: Queue[T | None] = Queue(waiting)
        self._error: Exception | None = None
        self._is_stopped = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, item: T) -> None:
        self._check()
        self._queue.put(item)

    def finish(self) -> None:
        self._queue.put(None)
        self._thread.join()
        self._check()

    def stop(self) -> None:
        """Without finishing the stage. It waits only for the item in hand."""
        self._is_stopped = True
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()

    def _check(self) -> None:
        if self._error:
            raise self._error

    def _run(self) -> None:
        while True:
            item = self._queue.get()
            try:
                if not (self._error or self._is_stopped):
                    self._stage.finish() if item is None else self._stage.add(item)
            except Exception as error:
                self._error = error
            if item is None:
                return
