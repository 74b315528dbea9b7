"""Work that is done again and again, and that one failure must not end."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from boxnet.errors import BoxnetError
from boxnet.tasks import Tasks

log = logging.getLogger(__name__)
Chore = Callable[[], Awaitable[None]]
MOST_CRASHES = 3  # in a row; a chore that never works again needs a restart of the tracker
_COLLECTION_SECONDS = 3600.0


async def repeat(seconds: float, chore: Chore) -> None:
    problem, crashes = "", 0
    while True:
        await asyncio.sleep(seconds)
        try:
            problem, crashes = await attempt(chore, problem), 0
        except Exception as error:
            if (crashes := crashes + 1) == MOST_CRASHES:
                raise
            context = {"message": "A chore of the tracker failed", "exception": error}
            asyncio.get_running_loop().call_exception_handler(context)


async def attempt(chore: Chore, known_problem: str = "") -> str:
    """Returns what went wrong outside the tracker, so that a lasting problem is logged once."""
    try:
        await chore()
    except BoxnetError as error:
        if str(error) != known_problem:
            log.warning("%s", error)
        return str(error)
    return ""


@asynccontextmanager
async def rare_collections() -> AsyncIterator[None]:
    """A full garbage collection visits every box. Python would make many while boxes return."""

    async def collect() -> None:
        gc.collect()

    gc.set_threshold(*gc.get_threshold()[:2], 1 << 30)
    tasks = Tasks()
    tasks.spawn_essential(repeat(_COLLECTION_SECONDS, collect))
    try:
        yield
    finally:
        await tasks.stop()
