"""Opening a network's state, in SQLite or in Redis, for the tracker and for commands."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from cyclopts import Parameter

from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from tracker.state.bus import Bus
    from tracker.state.tables import State

T = TypeVar("T")
RedisUrl = Annotated[
    str | None,
    Parameter(
        metavar="URL",
        env_var="BOXNET_REDIS",
        help="The Redis that a cluster of trackers shares, such as redis://HOST:6379. The folder's "
        "state is moved there. `off` takes it back.",
    ),
]

STATE_FILE = "state.sqlite3"
_COPY_SECONDS = 1.0


def is_shared(redis: str | None) -> bool:
    return (redis or "").strip().lower() not in ("", "off")


@asynccontextmanager
async def open_state(
    folder: Path, redis: str | None, beat_seconds: float = 1.0
) -> AsyncIterator["tuple[State, Bus | None]"]:
    import asyncio

    from tracker.state.sqlite_state import SqliteState
    from tracker.state.tables import COPY_TABLE

    async with AsyncExitStack() as stack:
        local = SqliteState(folder / STATE_FILE, asyncio.to_thread)
        stack.push_async_callback(local.close)
        if not (redis and is_shared(redis)):
            if noted := await local.items(COPY_TABLE):
                if not (redis or "").strip():
                    raise BoxnetError(
                        f"The state of {folder} has moved to Redis. Give --redis URL, or stop all "
                        "trackers and give --redis off once, to go on from this folder's copy."
                    )
                await local.write(COPY_TABLE, {key: None for key, _ in noted})
            yield local, None
            return

        from boxnet.tasks import Tasks
        from boxnet.wire.folders import load_description
        from tracker.periodic import repeat
        from tracker.state.local_copy import LocalCopy
        from tracker.state.redis_link import RedisLink
        from tracker.state.redis_state import RedisState

        link = RedisLink(redis, load_description(folder).fingerprint.hex()[:16], beat_seconds)
        shared = RedisState(link)
        stack.push_async_callback(link.close)
        copy, tasks = LocalCopy(local, shared), Tasks()
        await copy.reconcile(thorough=True)
        tasks.spawn(repeat(_COPY_SECONDS * beat_seconds, copy.reconcile))
        try:
            yield shared, link
        finally:
            await tasks.stop()
        with suppress(BoxnetError):
            await copy.reconcile(thorough=True)


def with_state(data: Path, redis: str | None, work: Callable[["State"], Awaitable[T]]) -> T:
    """For commands, which may run beside trackers."""
    import asyncio

    from boxnet.wire.folders import role_folder
    from boxnet.wire.network import Role

    async def run() -> T:
        async with open_state(role_folder(data, Role.TRACKER), redis) as (state, _):
            return await work(state)

    return asyncio.run(run())
