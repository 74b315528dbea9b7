"""The connection to Redis, its failures in plain words, and the bus that runs over it."""

import asyncio
import math
import re
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError
from tracker.state.bus import EVERYBODY

try:
    from redis import exceptions
    from redis.asyncio import BlockingConnectionPool, Redis
    from redis.asyncio.retry import Retry
    from redis.backoff import NoBackoff
except ImportError:
    raise BoxnetError("--redis needs an extra: pip install 'boxnet[redis]'.") from None

ANSWER_SECONDS = 5.0
_HOLD_LEASE = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1"""
# A replica would take the batches and pass them to nobody, but it refuses a write.
_PUBLISH = """
redis.call('HDEL', KEYS[1], '')
for i = 1, #ARGV, 2 do redis.call('PUBLISH', ARGV[i], ARGV[i + 1]) end"""


class RedisLink:
    """Every key starts with the network's name, so that networks can share a Redis."""

    def __init__(self, url: str, network: str, beat_seconds: float = 1.0) -> None:
        self.beat_seconds = beat_seconds
        self._failing_over = asyncio.Lock()
        self.prefix = f"boxnet:{{{network}}}:"
        try:
            parts = urlsplit(url.strip())
            if parts.scheme != "unix" and not (parts.hostname and re.match(r"/?\d*$", parts.path)):
                raise ValueError
            self._url = url.strip()
            self._redis = self._client()
        except (ValueError, TypeError):
            raise BoxnetError(
                "--redis: that is not a Redis URL. Write it like redis://HOST:6379/0, "
                "rediss://USER:PASSWORD@HOST or unix:///PATH."
            ) from None
        self.where = parts.netloc.rpartition("@")[2] or parts.path
        self._redirected = False  # from the URL's host, which is a replica, to its primary

    async def connect(self) -> None:
        async with self._failures():
            await self._find_primary()

    async def run(self, script: str, keys: list[str], *arguments: bytes | str | int) -> Any:
        named = [self.prefix + key for key in keys]
        async with self._failures():
            return await self._redis.eval(script, len(keys), *named, *arguments)

    async def close(self) -> None:
        await self._redis.aclose()

    async def publish(self, batches: Sequence[tuple[bytes, bytes]]) -> None:
        flat = [each for to, batch in batches for each in (self._channel(to), batch)]
        await self.run(_PUBLISH, ["revisions"], *flat)

    async def listen(self, own_id: bytes) -> AsyncGenerator[bytes, None]:
        loop = asyncio.get_running_loop()
        patience_seconds = ANSWER_SECONDS + self.beat_seconds
        client = self._redis
        async with client.pubsub() as channel:
            async with self._failures():
                await channel.subscribe(self._channel(EVERYBODY), self._channel(own_id))
            heard_at = loop.time()
            while client is self._redis:
                async with self._failures():
                    # Our own beats come back, so a longer silence is a dead connection.
                    if loop.time() > heard_at + patience_seconds:
                        raise TimeoutError
                    message = await channel.get_message(True, self.beat_seconds)
                if message:
                    yield message["data"]
                    heard_at = loop.time()

    async def hold_lease(self, holder: bytes, seconds: float) -> bool:
        return bool(await self.run(_HOLD_LEASE, ["lead"], holder, math.ceil(seconds * 1000)))

    def _channel(self, receiver: bytes) -> str:
        return f"{self.prefix}news{receiver.hex()}"

    def _client(self, **place: object) -> Redis:
        pool = BlockingConnectionPool.from_url(
            self._url,
            max_connections=limits.MAX_REDIS_CONNECTIONS,
            timeout=ANSWER_SECONDS,
            socket_connect_timeout=ANSWER_SECONDS,
            socket_timeout=ANSWER_SECONDS,
            retry=Retry(NoBackoff(), 0),  # a write that is sent twice could count twice
            protocol=2,
        )
        pool.connection_kwargs.update(place)
        pool.connection_class(**pool.connection_kwargs)  # refuses unknown options
        return Redis.from_pool(pool)

    async def _find_primary(self) -> None:
        """Dial the URL anew, as its name or proxy may have moved. A replica names its primary."""
        role: list[Any] = [b"master"]
        async with self._client() as named:
            with suppress(exceptions.ResponseError):  # not every user may ask
                role = await named.role()
        self._redirected = role[0] == b"slave" and not self._url.startswith("unix:")
        place = {"host": role[1].decode(), "port": role[2]} if self._redirected else {}
        old, self._redis = self._redis, self._client(**place)
        await old.aclose()

    async def _fail_over(self, failed: Redis) -> None:
        async with self._failing_over:
            if failed is self._redis:  # or another call has seen to it
                with suppress(exceptions.RedisError, OSError):  # the next failure tries again
                    await self._find_primary()

    @asynccontextmanager
    async def _failures(self) -> AsyncIterator[None]:
        task = asyncio.current_task()
        assert task
        cancellations, client = task.cancelling(), self._redis
        try:
            yield
        except exceptions.AuthenticationError:
            raise UnavailableError(
                f"Redis at {self.where} refuses the user or password. Check the --redis URL."
            ) from None
        except (exceptions.ConnectionError, exceptions.TimeoutError, OSError):
            if client is not self._redis:
                raise UnavailableError(f"Redis at {self.where} has a new primary.") from None
            if self._redirected:
                await self._fail_over(client)
            raise UnavailableError(
                f"Redis at {self.where} cannot be reached. Start it, or check the --redis URL. "
                "A Redis that has no password turns other machines away."
            ) from None
        except exceptions.RedisError as error:
            if _is_from_replica(error):
                await self._fail_over(client)
                raise UnavailableError(
                    f"Redis at {self.where} has become a read-only replica. Trackers move to the "
                    "new primary by themselves; if this lasts, give its address in --redis."
                ) from None
            raise UnavailableError(
                f"Redis at {self.where} cannot be used: {error!s:.200}. See its log."
            ) from None
        finally:
            # The client uses `wait_for`, which before Python 3.12 can swallow a cancellation.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError


def _is_from_replica(error: Exception) -> bool:
    """Before version 7, Redis wraps the errors of scripts in words of its own."""
    kinds = (exceptions.ReadOnlyError, exceptions.MasterDownError)
    return isinstance(error, kinds) or "READONLY" in str(error)
