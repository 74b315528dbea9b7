"""One forwarded port, by whichever protocol the router speaks."""

import asyncio
import logging
from contextlib import suppress
from random import Random

from boxnet.errors import BoxnetError
from boxnet.wire.mapping.leases import (
    OUTSIDE_PORTS,
    Lease,
    Mapper,
    NoOutsideError,
    SilenceError,
    Wish,
)
from boxnet.wire.mapping.nat_pmp import NatPmp
from boxnet.wire.mapping.pcp import Pcp
from boxnet.wire.mapping.upnp import Upnp

log = logging.getLogger(__name__)
_REMOVAL_SECONDS = 0.7  # leaves the box the rest of its time to stop


class ForwardedPort:
    def __init__(self, wish: Wish, outside_port: int | None = None) -> None:
        """Left to itself it avoids the listener's own number, which the owner may have forwarded
        by hand to another box. Many routers would hand that over all the same.
        """
        self.wish = wish
        self._outside_port = outside_port or Random(wish.token).choice(OUTSIDE_PORTS)
        self._mapper: Mapper | None = None  # the last that worked, until the mapping is removed

    @property
    def protocol(self) -> str:
        return self._mapper.name if self._mapper else ""

    async def map(self) -> Lease:
        """Make or renew the mapping. It fails as the protocol that got furthest did."""
        if self._mapper:
            with suppress(BoxnetError):  # after a restart, a router may speak differently
                return await self._map_by(self._mapper)
        failures = []
        for mapper in (Pcp(self.wish), NatPmp(self.wish), Upnp(self.wish)):
            try:
                return await self._map_by(mapper)
            except BoxnetError as error:
                log.debug("%s maps no port: %r", mapper.name, error.__cause__ or error)
                failures.append(error)
        raise min(failures, key=_rank)

    async def remove(self) -> None:
        mapper, self._mapper = self._mapper, None
        if mapper:
            try:
                async with asyncio.timeout(_REMOVAL_SECONDS):
                    await mapper.unmap(self._outside_port)
            except (BoxnetError, TimeoutError):
                log.info("The router may go on forwarding port %d.", self._outside_port)

    async def _map_by(self, mapper: Mapper) -> Lease:
        lease = await mapper.map(self._outside_port)
        self._mapper, self._outside_port = mapper, lease.port
        return lease


def _rank(failure: BoxnetError) -> tuple[bool, bool]:
    return isinstance(failure, SilenceError), not isinstance(failure, NoOutsideError)
