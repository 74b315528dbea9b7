"""Work that is done again and again, and that one failure must not end."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable

from boxnet.errors import BoxnetError

log = logging.getLogger(__name__)


async def repeat(
    seconds: float, chore: Callable[[], Awaitable[None]], times: float = math.inf
) -> None:
    """A lasting problem is logged once."""
    problem = ""
    while (times := times - 1) >= 0:
        await asyncio.sleep(seconds)
        try:
            await chore()
        except BoxnetError as error:
            if str(error) != problem:
                log.warning("%s", error)
            problem = str(error)
        except Exception as error:
            context = {"message": "A chore of the tracker failed", "exception": error}
            asyncio.get_running_loop().call_exception_handler(context)
        else:
            problem = ""
