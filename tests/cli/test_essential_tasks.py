"""The process of each daemon is in test_daemons.py."""

import asyncio

import pytest

from boxnet.tasks import ESSENTIAL, Tasks
from tracker.periodic import MOST_CRASHES, repeat


@pytest.fixture
async def reports():
    found = []
    asyncio.get_running_loop().set_exception_handler(lambda _, report: found.append(report))
    return found


async def test_a_stray_cancellation_is_a_death_and_stopping_is_not(reports):
    tasks, awaited = Tasks(), asyncio.get_running_loop().create_future()

    async def wait():
        await awaited

    tasks.spawn_essential(wait())
    tasks.spawn_essential(asyncio.Event().wait())
    await asyncio.sleep(0)
    awaited.cancel()
    await asyncio.sleep(0)
    await tasks.stop()
    assert [report[ESSENTIAL] for report in reports] == [True]


async def test_a_chore_survives_a_crash_but_not_a_run_of_them(reports):
    outcomes = [*[0] * (MOST_CRASHES - 1), 1, *[0] * MOST_CRASHES]

    async def chore():
        return 1 / outcomes.pop(0)

    with pytest.raises(ZeroDivisionError):
        await repeat(0, chore)
    assert not outcomes
