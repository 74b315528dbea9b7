"""The connection to Redis, its failures in plain words, and the bus that runs over it."""

import asyncio
import math
import re
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError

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


class RedisLink:
    """Every key starts with the network's name, so that networks can share a Redis."""

    def __init__(self, url: str, network: str, beat_seconds: float = 1.0) -> None:
        self.beat_seconds = beat_seconds
        self.prefix = f"boxnet:{{{network}}}:"
        try:
            parts = urlsplit(url.strip())
            if parts.scheme != "unix" and not (parts.hostname and re.match(r"/?\d*$", parts.path)):
                raise ValueError
            pool = BlockingConnectionPool.from_url(
                url.strip(),
                max_connections=limits.MAX_REDIS_CONNECTIONS,
                timeout=ANSWER_SECONDS,
                socket_connect_timeout=ANSWER_SECONDS,
                socket_timeout=ANSWER_SECONDS,
                retry=Retry(NoBackoff(), 0),  # a write that is sent twice could count twice
                protocol=2,
            )
            pool.connection_class(**pool.connection_kwargs)  # refuses unknown options
        except (ValueError, TypeError):
            raise BoxnetError(
                "--redis: that is not a Redis URL. Write it like redis://HOST:6379/0, "
                "rediss://USER:PASSWORD@HOST or unix:///PATH."
            ) from None
        self.where = parts.netloc.rpartition("@")[2] or parts.path
        self._redis = Redis.from_pool(pool)

    async def run(self, script: str, keys: list[str], *arguments: bytes | str | int) -> Any:
        named = [self.prefix + key for key in keys]
        async with self._failures():
            return await self._redis.eval(script, len(keys), *named, *arguments)

    async def close(self) -> None:
        await self._redis.aclose()

    async def publish(self, batches: Sequence[bytes]) -> None:
        async with self._failures(), self._redis.pipeline(transaction=False) as commands:
            for batch in batches:
                commands.publish(self.prefix + "news", batch)
            await commands.execute()

    async def listen(self) -> AsyncGenerator[bytes, None]:
        loop = asyncio.get_running_loop()
        patience_seconds = ANSWER_SECONDS + self.beat_seconds
        async with self._redis.pubsub() as channel:
            async with self._failures():
                await channel.subscribe(self.prefix + "news")
            heard_at = loop.time()
            while True:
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

    @asynccontextmanager
    async def _failures(self) -> AsyncIterator[None]:
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        try:
            yield
        except exceptions.AuthenticationError:
            raise UnavailableError(
                f"Redis at {self.where} refuses the user or password. Check the --redis URL."
            ) from None
        except (exceptions.ConnectionError, exceptions.TimeoutError, OSError):
            raise UnavailableError(
                f"Redis at {self.where} cannot be reached. Start it, or check the --redis URL. "
                "A Redis that has no password turns other machines away."
            ) from None
        except exceptions.RedisError as error:
            raise UnavailableError(
                f"Redis at {self.where} cannot be used: {error!s:.200}. See its log."
            ) from None
        finally:
            # The client uses `wait_for`, which before Python 3.12 can swallow a cancellation.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError
