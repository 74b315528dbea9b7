"""Work that is done again and again, and that one failure must not end."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from boxnet.errors import BoxnetError

log = logging.getLogger(__name__)
Chore = Callable[[], Awaitable[None]]


async def repeat(seconds: float, chore: Chore) -> None:
    problem = ""
    while True:
        await asyncio.sleep(seconds)
        problem = await attempt(chore, problem)


async def attempt(chore: Chore, known_problem: str = "") -> str:
    """Returns what went wrong, if anything, so that a lasting problem is logged once."""
    try:
        await chore()
    except BoxnetError as error:
        if str(error) != known_problem:
            log.warning("%s", error)
        return str(error)
    except Exception as error:
        context = {"message": "A chore of the tracker failed", "exception": error}
        asyncio.get_running_loop().call_exception_handler(context)
    return ""
