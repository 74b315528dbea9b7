"""Waiting on a condition in the test's own event loop."""

import asyncio


async def until(condition):
    async with asyncio.timeout(30):
        while not (value := condition()):
            await asyncio.sleep(0.005)
    return value
