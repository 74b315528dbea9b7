"""The stages of a conversion, each in its own thread, since FFmpeg lets go of Python's lock."""

import threading
from queue import Queue
from typing import Any, Generic, Protocol, TypeVar

T = TypeVar("T")
T_contra = TypeVar("T_contra", contravariant=True)


class Stage(Protocol[T_contra]):
    def add(self, item: T_contra, /) -> None: ...

    def finish(self) -> None: ...


class Crew:
    """Workers that stop together, since one may be waiting for another."""

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._workers: list[Worker[Any]] = []

    def start(self, stage: Stage[T], waiting: int) -> "Worker[T]":
        self._workers.append(Worker(stage, waiting, self._stopping))
        return self._workers[-1]

    def close(self) -> None:
        """Without finishing the stages. Start each after those that it feeds."""
        self._stopping.set()
        for worker in reversed(self._workers):
            worker.join()


class Worker(Generic[T]):
    """The stage's failure is raised by the next call. Little waits, so memory stays level."""

    def __init__(self, stage: Stage[T], waiting: int, stopping: threading.Event) -> None:
        self._stage, self._stopping = stage, stopping
        self._queue: Queue[T | None] = Queue(waiting)
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def add(self, item: T) -> None:
        self._check()
        self._queue.put(item)

    def finish(self) -> None:
        self.join()
        self._check()

    def join(self) -> None:
        if self._thread.is_alive():
            self._queue.put(None)
            self._thread.join()

    def _check(self) -> None:
        if self._error:
            raise self._error
        if self._stopping.is_set():
            raise InterruptedError

    def _run(self) -> None:
        while True:
            item = self._queue.get()
            try:
                if not (self._error or self._stopping.is_set()):
                    if item is None:
                        self._stage.finish()
                    else:
                        self._stage.add(item)
            except Exception as error:
                self._error = error
            if item is None:
                return
