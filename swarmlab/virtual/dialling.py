"""Opening a connection: a SYN through the routers, to a listener or to a peer that dials back.

The round trip of TLS follows, with the peers' roles checked as their certificates would be.
"""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.wire.network import HANDSHAKE_BYTES, Address, DialOptions, ResetError, Role
from swarmlab.virtual.connection import End, join
from swarmlab.virtual.routers import Router, Stray

if TYPE_CHECKING:
    from swarmlab.virtual.network import Host

_SYN_RETRY_SECONDS = 1.0  # doubled each time
_TLS_RETRY_SECONDS = 0.2  # and a round trip
_SYN_BYTES = 8  # of options, beyond the usual headers
_INTERNET_HOPS = 6  # a SYN with a lower TTL does not reach another home

_Hole = tuple[Router, int, Address]  # in a router: its outside port, and the far end


class _Far(NamedTuple):
    """What a SYN has reached."""

    host: "Host"
    addresses: tuple[Address, Address]  # its own and ours, as it sees them
    partner: "Dial | None"  # unless it listens
    round_trip_seconds: float


class Dial:
    def __init__(
        self,
        host: "Host",
        ends: tuple[Address, Address],
        role: Role,
        protocol: asyncio.Protocol,
        options: DialOptions,
    ) -> None:
        self._host = host
        self._local, self._remote = ends
        self._role = role
        self._protocol = protocol
        self._options = options
        self._loop = host.internet.loop
        self._outcome: asyncio.Future[End] = self._loop.create_future()
        self._timers: list[asyncio.TimerHandle] = []
        self._holes: list[_Hole] = []
        self._met = False  # TCP has got through, so further SYNs change nothing

    async def run(self) -> None:
        key = self._local.port, self._remote
        self._host.dials[key] = self
        self._after(limits.CONNECT_SECONDS, self._fail, UnavailableError, "does not answer")
        self._send_syn(self._options.hops, _SYN_RETRY_SECONDS)
        try:
            end = await self._outcome
        except asyncio.CancelledError:
            if not self._outcome.cancelled() and not self._outcome.exception():
                self._outcome.result().close()
            raise
        finally:
            del self._host.dials[key]
            for timer in self._timers:
                timer.cancel()
        if end.closed:
            raise UnavailableError(f"{self._remote} closed the connection")
        end.open()

    def _after(self, seconds: float, step: Callable[..., None], *arguments: Any) -> None:
        self._timers.append(self._loop.call_later(seconds, self._step, step, arguments))

    def _step(self, step: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        if not self._outcome.done():
            step(*arguments)

    def _fail(self, kind: type[UnavailableError], why: str) -> None:
        self._outcome.set_exception(kind(f"{self._remote} {why}"))

    # TCP

    def _send_syn(self, hops: int, retry_seconds: float) -> None:
        if self._met:
            return
        self._after(retry_seconds, self._send_syn, 0, 2 * retry_seconds)
        host, remote, source = self._host, self._remote, self._local
        router, hops_left = host.router, hops or 64
        while router and not host.internet.find(router, remote.host):
            if remote.host == router.address:
                self._after(0, self._refused, router.stray)
                return
            if not (hops_left := hops_left - 1):
                return
            source = router.send(source, remote, self._loop.now)
            self._holes.append((router, source.port, remote))
            router = router.above
        place = host.internet.find(router, remote.host)
        if place and (router or hops_left > _INTERNET_HOPS):
            beyond = host.internet.host_at(place)
            if (seconds := host.send_packet(beyond, _SYN_BYTES)) is not None:
                self._after(seconds, self._arrive, place, source, seconds)

    def _arrive(self, place: "Host | Router", source: Address, seconds: float) -> None:
        if self._met:
            return
        host, internet = self._host, self._host.internet
        port, holes = self._remote.port, list[_Hole]()
        while isinstance(place, Router):
            if not (inside := place.receive(port, source, self._loop.now)):
                self._after(seconds, self._refused, place.stray)
                return
            holes.append((place, port, source))
            if not (within := internet.find(place, inside.host)):
                return
            place, port = within, inside.port
        if not (host.reaches(place) and place.accepts):
            return
        if (back_seconds := place.send_packet(host, _SYN_BYTES)) is None:
            return
        self._holes += holes
        partner = place.dials.get((port, source))
        if partner and (partner._met or partner._outcome.done()):
            return
        if not partner and port not in place.listening:
            self._after(back_seconds, self._refused, Stray.RESET)
            return
        self._met = True
        self._close_holes()
        if partner:
            partner._met = True
        ends = Address(place.address, port), source
        self._after(back_seconds, self._secure, _Far(place, ends, partner, seconds + back_seconds))

    def _refused(self, stray: Stray) -> None:
        if stray is Stray.RESET and not self._met:
            self._close_holes()
            self._fail(ResetError, "refuses the connection")

    def _close_holes(self) -> None:
        for router, port, far in self._holes:
            router.forget(port, far)

    # TLS

    def _secure(self, far: _Far) -> None:
        there = self._host.send_packet(far.host, HANDSHAKE_BYTES)
        back = None if there is None else far.host.send_packet(self._host, HANDSHAKE_BYTES)
        if there is None or back is None or not self._host.reaches(far.host):
            self._after(far.round_trip_seconds + _TLS_RETRY_SECONDS, self._secure, far)
        else:
            self._after(there + back, self._finish, far)

    def _finish(self, far: _Far) -> None:
        host, serves = self._host, self._options.serves
        target, addresses, partner, round_trip = far
        fits = host.present and target.present and target.role is self._role
        protocol = None
        if partner and not partner._outcome.done():
            if fits and partner._options.serves != serves and partner._role is host.role:
                protocol = partner._protocol
            else:
                partner._fail(UnavailableError, "failed the handshake")
        elif (
            not partner
            and fits
            and not serves
            and (accept := target.listening.get(addresses[0].port))
        ):
            protocol = accept()
        if protocol is None:
            self._fail(UnavailableError, "failed the handshake")
            return
        near_end = End(host, (self._local, self._remote), self._protocol)
        far_end = End(target, addresses, protocol)
        join(near_end, far_end, round_trip)
        # The client of TLS is done first, and the server when its last message comes.
        delay_seconds = near_end.stream.route.delay_seconds
        self._loop.call_later(delay_seconds * serves, self._hand_over, near_end)
        if partner:
            self._loop.call_later(delay_seconds * (not serves), partner._hand_over, far_end)
        else:
            self._loop.call_later(delay_seconds, far_end.open)

    def _hand_over(self, end: End) -> None:
        if self._outcome.done():
            end.close()
        else:
            self._outcome.set_result(end)
