"""Running a daemon as a process: the event loop, signals, logs and descriptors."""

import asyncio
import ctypes
import gc
import importlib
import linecache
import logging
import mimetypes
import os
import resource
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any, Protocol

from boxnet import limits
from boxnet.cli.logs import start_logging
from boxnet.cli.options import parsed
from boxnet.errors import BoxnetError
from boxnet.tasks import ESSENTIAL, Tasks
from boxnet.units import parse_address
from boxnet.wire.network import Address
from boxnet.wire.whereabouts import LOOPBACK_FOR

log = logging.getLogger(__name__)

STOP_SECONDS = 1.7  # then the process ends regardless; its data survives that as it does a crash
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
# Libraries that aiohttp's imports load if they can, for work that a box never does.
_OPTIONAL_MODULES = ("bz2", "lzma", "_uuid", "aiohttp._websocket.reader_c")
# aiohttp parses the system's authorities twice, and frozenlist brings in the C++ library.
_SPARING_VARIABLES = {"SSL_CERT_FILE": os.devnull, "FROZENLIST_NO_EXTENSIONS": "1"}
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Daemon(Protocol):
    async def start(self) -> None: ...

    async def stop(self) -> None: ...


def prepare_process(log_level: str) -> None:
    """Call before slow imports. Until the loop runs, there is nothing to put away."""
    gc.disable()
    _tune_heap()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    start_logging(logging.getLevelNamesMapping()[log_level.upper()], dated=True)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = (
        limits.MAX_DESCRIPTORS
        if hard == resource.RLIM_INFINITY
        else min(hard, limits.MAX_DESCRIPTORS)
    )
    with suppress(ValueError, OSError):  # some systems allow less than they say
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def import_aiohttp_sparingly() -> None:
    """For a daemon that fetches nothing by HTTPS. This saves it megabytes."""
    before = {name: os.environ[name] for name in _SPARING_VARIABLES if name in os.environ}
    os.environ.update(_SPARING_VARIABLES)
    mimetypes.knownfiles.clear()  # Python's own list has the types of the page's files
    barred = [name for name in _OPTIONAL_MODULES if name not in sys.modules]
    sys.modules.update(dict.fromkeys(barred))  # type: ignore[arg-type]
    try:
        importlib.import_module("aiohttp")
    finally:
        for name in barred:
            del sys.modules[name]
        for name in _SPARING_VARIABLES:
            del os.environ[name]
        os.environ.update(before)
    # attrs leaves a discarded twin of each class, and its source. Later imports reuse the room.
    linecache.clearcache()
    gc.collect()


def run_until_stopped(assemble: Callable[[AsyncExitStack], Awaitable[None]]) -> None:
    """`assemble` starts the parts, and leaves on the stack what stops them."""
    gc.freeze()  # walking all that was imported would hold the loop at every full collection
    gc.enable()
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        failed = runner.run(_run(assemble))
    if failed:
        raise BoxnetError(
            "Stopped, because it cannot work without the task that failed. Start it again, and "
            "report the log above as a bug."
        )


async def start_daemon(stack: AsyncExitStack, daemon: Daemon) -> None:
    await daemon.start()
    stack.push_async_callback(daemon.stop)


def run_beside(stack: AsyncExitStack, *chores: Coroutine[Any, Any, object]) -> None:
    """Until the daemon stops, which it must if one of them fails."""
    tasks = Tasks()
    stack.push_async_callback(tasks.stop)
    for chore in chores:
        tasks.spawn_essential(chore)


def parse_advertise(text: str | None, listen: Address) -> Address | None:
    """An empty host leaves it to the tracker, which sees where the link comes from."""
    if not text:
        return None
    address = parsed("--advertise", parse_address, text, listen.port)
    if not address.port or address.host in ("0.0.0.0", "::"):
        raise BoxnetError(
            f"--advertise: boxes cannot dial {address}. Give the host and port that they should."
        )
    return address


def announce(what: str, http: Address, path: str = "") -> None:
    """The one line that a daemon prints, once it serves."""
    local = LOOPBACK_FOR.get(http.host, http.host)
    print(f"{what} http://{Address(local, http.port)}/{path}", flush=True)


async def _run(assemble: Callable[[AsyncExitStack], Awaitable[None]]) -> bool:
    """Returns whether it ended because an essential task failed."""
    loop = asyncio.get_running_loop()
    task = asyncio.current_task()
    assert task is not None
    failed = False

    def stop(*, failing: bool = False) -> None:
        nonlocal failed
        if not task.cancelling():
            failed = failing
            _limit_stopping(status=int(failing))
            task.cancel()

    def report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        essential = context.pop(ESSENTIAL, False)
        loop.default_exception_handler(context)
        if essential:
            stop(failing=True)

    loop.set_exception_handler(report)
    for number in _STOP_SIGNALS:
        loop.add_signal_handler(number, stop)
    async with AsyncExitStack() as stack:
        try:
            await assemble(stack)
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            log.info("Stopping.")
    return failed


def _tune_heap() -> None:
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        # glibc gives each thread a heap, and over hours each grows to hold all blocks in memory.
        mallopt(_M_ARENA_MAX, 1)
        # It would also hand back a segment's memory, and fault it in again for the next one.
        mallopt(_M_MMAP_THRESHOLD, 8 * limits.MIB)
        mallopt(_M_TRIM_THRESHOLD, 16 * limits.MIB)


def _limit_stopping(status: int) -> None:
    """A thread that waits for DNS or a dead disk cannot be cancelled, and would hold us up."""

    def give_up() -> None:
        log.warning("Stopped without waiting for the last work to end.")
        os._exit(status)

    timer = threading.Timer(STOP_SECONDS, give_up)
    timer.daemon = True
    timer.start()


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
