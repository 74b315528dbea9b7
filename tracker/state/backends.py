"""Opening a network's state, in SQLite or in Redis, for the tracker and for commands."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from cyclopts import Parameter

from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from tracker.state.bus import Bus
    from tracker.state.tables import State

log = logging.getLogger(__name__)
T = TypeVar("T")
RedisUrl = Annotated[
    str | None,
    Parameter(
        metavar="URL",
        env_var="BOXNET_REDIS",
        help="The Redis that a cluster of trackers shares, such as redis://HOST:6379. A command "
        "that writes moves the folder's state there, or with `off` takes it back.",
    ),
]

STATE_FILE = "state.sqlite3"
_COPY_SECONDS = 1.0


def is_shared(redis: str | None) -> bool:
    return (redis or "").strip().lower() not in ("", "off")


@asynccontextmanager
async def open_state(
    folder: Path, redis: str | None, beat_seconds: float = 1.0, *, only_reads: bool = False
) -> AsyncIterator["tuple[State, Bus | None]"]:
    """Unless the caller `only_reads`, the state moves to where `redis` says."""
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
                        f"The state of {folder} has moved to Redis. Give --redis URL. To go on "
                        "from this folder's copy, stop all trackers and start one with --redis off."
                    )
                if not only_reads:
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
        await link.connect()
        if only_reads:
            if empty := await shared.revisions() is None:
                log.warning("Redis has no state of this network. This is the folder's own.")
            yield (local if empty else shared), None
            return
        copy, tasks = LocalCopy(local, shared), Tasks()
        await copy.reconcile(thorough=True)
        tasks.spawn_essential(repeat(_COPY_SECONDS * beat_seconds, copy.reconcile))
        try:
            yield shared, link
        finally:
            await tasks.stop()
        with suppress(BoxnetError):
            await copy.reconcile(thorough=True)


def with_state(
    data: Path,
    redis: str | None,
    work: Callable[["State"], Awaitable[T]],
    *,
    only_reads: bool = False,
) -> T:
    """For commands, which may run beside trackers."""
    import asyncio

    from boxnet.wire.folders import role_folder
    from boxnet.wire.network import Role

    async def run() -> T:
        folder = role_folder(data, Role.TRACKER)
        async with open_state(folder, redis, only_reads=only_reads) as (state, _):
            return await work(state)

    return asyncio.run(run())
