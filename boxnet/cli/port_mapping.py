"""When a box asks its router for a port, and what it then tells the tracker and its owner."""

import asyncio
import logging
import math
from contextlib import suppress
from ipaddress import IPv4Address
from random import Random
from typing import TYPE_CHECKING, NoReturn

from blake3 import blake3

from boxnet.box.api import MappingStatistics
from boxnet.box.box import Box
from boxnet.box.settings import BoxSettings
from boxnet.errors import BoxnetError
from boxnet.owner.choices import Setting
from boxnet.owner.controls import Controls
from boxnet.tasks import Tasks, backoff
from boxnet.wire.mapping.datagrams import hear_announcements
from boxnet.wire.mapping.gateway import SSDP_GROUP, find_gateway, own_host_towards
from boxnet.wire.mapping.leases import Lease, NoOutsideError, SilenceError, Wish
from boxnet.wire.network import Address
from boxnet.wire.sites import Site
from boxnet.wire.whereabouts import is_loopback

if TYPE_CHECKING:
    from boxnet.wire.mapping.port import ForwardedPort

log = logging.getLogger(__name__)
RENEWAL_SECONDS = 120.0  # far within the lease, since a router that restarts may not say so
LEAST_PAUSE_SECONDS = 2.0  # between requests, whatever the router or the tracker says
_FIRST_RETRY_SECONDS = 5.0  # after a power cut, the box may be up before its router
_MOST_RETRY_SECONDS = 300.0
_NO_ANSWER = "no router answers PCP, NAT-PMP or UPnP"
_NO_OUTSIDE = "the router has no public address, as behind a second router or a provider's NAT"
_ANY_HOST = ("", "0.0.0.0", "::")
_IN_SETTINGS = "on the box's settings page"
_SECOND_ROUTER = (
    "If the outer router is yours, connect the box to that one, or have it forward all ports to "
    f"the inner one and set port mapping to Always {_IN_SETTINGS}. Otherwise only the provider "
    "can help, with a public address or IPv6."
)


def check_mappable(listener: Address, advertise: Address | None) -> None:
    if advertise:
        raise BoxnetError(
            "--upnp sets the outside port itself. Give only one of --upnp and --advertise."
        )
    if not _can_be_forwarded_to(listener.host):
        raise BoxnetError(
            f"--upnp: a router cannot forward to {listener.host}. Leave out --listen, or give it "
            "as :PORT."
        )


def fixed_mapping(upnp: bool | None, settings: BoxSettings) -> tuple[str | None, str | None]:
    """The choice that the options make, and the option that makes it, if any does."""
    if upnp is not None:
        return ("on", "--upnp") if upnp else ("off", "--no-upnp")
    if settings.advertise or not _can_be_forwarded_to(settings.listen.host):
        return "off", "--advertise" if settings.advertise else "--listen"
    return None, None


async def follow_choice(box: Box, controls: Controls) -> NoReturn:
    """Each change of the owner's choice removes the mapping, and starts afresh."""
    tasks, changed = Tasks(), asyncio.Event()
    controls.watchers.append(changed.set)
    while True:
        choice = controls.settings["port_mapping"]
        start_mapping(box, tasks, choice)
        try:
            while controls.settings["port_mapping"] == choice:
                await changed.wait()
                changed.clear()
        finally:
            await tasks.stop()
        if box.advertised:
            box.advertise(None)


def start_mapping(box: Box, tasks: Tasks, choice: Setting) -> None:
    if choice.value != "off":
        box.mapping = MappingStatistics()
        tasks.spawn(_Keeper(box, insists=choice.value == "on").run())
    elif choice.fixed_by == "--no-upnp":
        remedy = "Start the box without --no-upnp, so that it asks the router for a port."
        box.mapping = _unmapped("off", "--no-upnp is set", f"{remedy} {_or_by_hand(box)}")
    elif option := choice.fixed_by:
        remedy = f"Check that {option} gives an address at which other boxes can reach this one."
        box.mapping = _unmapped("off", f"{option} says where the box is", remedy)
    else:
        remedy = f"Turn on port mapping {_IN_SETTINGS}. {_or_by_hand(box)}"
        if choice.chosen:
            box.mapping = _unmapped("off", "the owner turned port mapping off", remedy)
        else:
            reason = "a box that was upgraded asks its router for nothing until its owner says so"
            box.mapping = _unmapped("not-chosen", reason, remedy)


class _Keeper:
    """One that `insists` asks at once, and takes a port even on a private address."""

    def __init__(self, box: Box, *, insists: bool) -> None:
        self._loop = asyncio.get_running_loop()
        self._box = box
        self._insists = insists
        self._port: ForwardedPort | None = None
        self._lease: Lease | None = None
        self._retested_at = -math.inf
        self._listening = Tasks()

    async def run(self) -> NoReturn:
        """Keep the port mapped until cancelled, and then remove the mapping."""
        news = self._box.address_news
        retries = None
        try:
            while True:
                news.clear()
                await self._follow(self._wish())
                seconds = None
                if self._port and (lease := await self._map(self._port)):
                    seconds, retries = min(lease.seconds / 2, RENEWAL_SECONDS), None
                elif self._port or self._insists:
                    retries = retries or backoff(
                        Random(), _FIRST_RETRY_SECONDS, _MOST_RETRY_SECONDS
                    )
                    seconds = next(retries)
                if seconds is not None:
                    await asyncio.sleep(LEAST_PAUSE_SECONDS)
                    seconds -= LEAST_PAUSE_SECONDS
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await news.wait()
        finally:
            await self._release()

    def _wish(self) -> Wish | None:
        box = self._box
        listening = box.settings.listen.host
        host = "" if listening in _ANY_HOST else own_host_towards(listening)
        needs_public = False
        if not self._insists:
            if self._port and box.lookout.behind_router is None:
                return self._port.wish  # the tracker went while it was looking
            site = self._site_behind_router()
            if site is None or not (self._lease or self._is_reachable() is False):
                return None
            host = host or site.inside_host
            needs_public = IPv4Address(site.host).is_global  # or the whole network is private
        gateway = find_gateway(host)
        host = host or own_host_towards(gateway or SSDP_GROUP[0])
        token = blake3(box.runtime.network.own_id + b"port mapping").digest()
        return Wish(host, box.port, gateway, token, needs_public) if host else None

    def _site_behind_router(self) -> Site | None:
        lookout = self._box.lookout
        if not lookout.behind_router:
            return None
        site = lookout.sites[0]
        with suppress(ValueError):  # the tracker's word need not be an address
            if not any(IPv4Address(each).is_loopback for each in (site.host, site.inside_host)):
                return site
        return None

    def _is_reachable(self) -> bool | None:
        """Over IPv4, even if the link to the tracker is over IPv6."""
        other = self._box.lookout.other
        return other.open_port > 0 if other and not other.is_ipv6 else self._box.reachable

    async def _follow(self, wish: Wish | None) -> None:
        """The machine may have a new address, or be in another home."""
        if self._port and self._port.wish == wish:
            return
        await self._release()
        self._advertise(None)
        if wish is None:
            self._box.mapping = self._idle()
            return
        from boxnet.wire.mapping.port import ForwardedPort  # many boxes never need its libraries

        self._port = ForwardedPort(wish, wish.port if self._insists else None)
        self._listening.spawn(hear_announcements(wish, self._box.address_news.set))
        self._box.mapping = _unmapped("asking", "the box is asking its router", "Wait a little.")

    def _idle(self) -> MappingStatistics:
        if self._insists:
            remedy = "Connect this machine to the home's network."
            return _unmapped("failed", "this machine has no IPv4 network", remedy)
        remedy = f"Let TCP port {self._box.port} in through any firewall."
        if self._box.lookout.behind_router is None:  # as with a tracker of release 1
            remedy = f"Behind a router, set port mapping to Always {_IN_SETTINGS}."
            remedy += f" {_or_by_hand(self._box)}"
        return _unmapped("not-needed", "no router has been found to be in the way", remedy)

    async def _map(self, port: "ForwardedPort") -> Lease | None:
        lease = None
        try:
            lease = await port.map()
            state = _mapped(lease, port)
        except NoOutsideError:
            state = _unmapped("second-router", _NO_OUTSIDE, _SECOND_ROUTER)
        except BoxnetError as error:
            reason = _NO_ANSWER if isinstance(error, SilenceError) else str(error)
            remedy = f"Turn on UPnP, NAT-PMP or PCP in the router. {_or_by_hand(self._box)}"
            state = _unmapped("failed", reason, remedy)
        if state != self._box.mapping:
            self._box.mapping = state
            if lease and lease.host.is_global:
                log.info("%s", state.detail)
            else:
                level = logging.WARNING if self._insists else logging.INFO
                log.log(level, "%s %s", state.detail, state.remedy)
        self._advertise(lease)
        return lease

    def _advertise(self, lease: Lease | None) -> None:
        """Each time it is told, the tracker tests the box again."""
        before, self._lease, now = self._lease, lease, self._loop.time()
        if _outside(lease) != _outside(before):
            self._retested_at = -math.inf
        elif lease is None or self._is_reachable() is not False:
            self._retested_at = -math.inf
            return
        elif now < self._retested_at + RENEWAL_SECONDS:
            return  # or each failed test would bring on the next
        else:  # the last test may have come while the router had forgotten the mapping
            self._retested_at = now
        self._box.advertise(Address("", lease.port) if lease else None)

    async def _release(self) -> None:
        port, self._port = self._port, None
        await self._listening.stop()
        if port:
            await port.remove()


def _can_be_forwarded_to(host: str) -> bool:
    return host in _ANY_HOST or not (is_loopback(host) or ":" in host)


def _outside(lease: Lease | None) -> Address | None:
    return Address(str(lease.host), lease.port) if lease else None


def _mapped(lease: Lease, port: "ForwardedPort") -> MappingStatistics:
    detail = f"The router forwards {_outside(lease)} to this box, by {port.protocol}."
    remedy = f"Let TCP port {port.wish.port} in through this machine's firewall."
    if not lease.host.is_global:
        remedy = "That address is not public, so another router may still be in the way."
    return MappingStatistics("mapped", detail, remedy, port.protocol, lease.port)


def _unmapped(state: str, reason: str, remedy: str) -> MappingStatistics:
    return MappingStatistics(state, f"No port is mapped: {reason}.", remedy)


def _or_by_hand(box: Box) -> str:
    return f"Or have the router forward TCP port {box.port} to this machine."
