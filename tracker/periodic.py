"""Work that is done again and again, and that one failure must not end."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from boxnet.errors import BoxnetError

log = logging.getLogger(__name__)
Chore = Callable[[], Awaitable[None]]
MOST_CRASHES = 3  # in a row; a chore that never works again needs a restart of the tracker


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
