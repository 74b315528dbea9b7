"""A box's links to other boxes: one for each box, opened on demand and closed when idle."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from typing import Any

from boxnet import limits
from boxnet.box.links.meetings import Meetings
from boxnet.errors import BusyError, UnavailableError
from boxnet.wire.link import Handler, Link
from boxnet.wire.messages import Contact, DialOut, Meet
from boxnet.wire.network import Network
from boxnet.wire.sites import Way
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_IDLE_SECONDS = 30.0
_CROSSED_SECONDS = 3.0  # links this close in age come of one meeting
_SUSPENDED_SECONDS = 60.0


class Peers:
    def __init__(
        self, network: Network, handler: Handler, tracker: TrackerLink, drop: Callable[[Link], None]
    ) -> None:
        """`drop` stops all fetching over a link."""
        self.links: dict[bytes, Link] = {}
        self.banned: dict[bytes, None] = {}
        self.revoked: set[bytes] = set()
        self.meetings = Meetings(network, handler, tracker, self.links)
        self._loop = asyncio.get_running_loop()
        self._network = network
        self._drop = drop
        self._suspended: dict[bytes, float] = {}  # until when
        self._channels: dict[Link, int] = {}
        self._idle_timers: dict[Link, asyncio.TimerHandle] = {}

    def shuns(self, box: bytes) -> bool:
        return box in self.banned or self._refuses(box) or self.meetings.backs_off(box)

    async def connect(self, contact: Contact) -> Link | None:
        if contact.box not in self.links:
            if not self.shuns(contact.box):
                self.meetings.seek(contact)
            await self.meetings.wait(contact.box)
        return self.links.get(contact.box)

    def introduced(self, message: DialOut | Meet) -> None:
        if isinstance(message, Meet):
            if not self._refuses(message.box):
                self.meetings.follow(message)
        elif message.contact.port:
            box = message.contact.box
            if box not in self.links and not self.shuns(box):
                self.meetings.dial_out(message.contact)

    def counts_by_way(self) -> list[int]:
        ways = [self.meetings.way_of(link) for link in self.links.values()]
        return [ways.count(way) for way in Way] if ways else []

    def opened(self, link: Link) -> None:
        box = link.peer.id
        if self._refuses(box):
            raise UnavailableError("this box does not deal with yours")
        older = self.links.get(box)
        if older is None and len(self.links) >= limits.MAX_BOX_LINKS:
            if not self._idle_timers:
                raise BusyError(f"this box has its limit of {limits.MAX_BOX_LINKS} links")
            next(iter(self._idle_timers)).close("making room")
        if older and self._wins(older, link):
            raise BusyError("there is a link already")
        self.links[box] = link
        self._channels[link] = 1
        self.release(link)
        self.meetings.linked(link)
        if older:
            older.close("there is a newer link")

    def closed(self, link: Link) -> None:
        if self.links.get(link.peer.id) is link:
            del self.links[link.peer.id]
        self._channels.pop(link, None)
        if timer := self._idle_timers.pop(link, None):
            timer.cancel()

    def hold(self, link: Link) -> None:
        self._channels[link] += 1
        if timer := self._idle_timers.pop(link, None):
            timer.cancel()

    def release(self, link: Link) -> None:
        if link in self._channels:
            self._channels[link] -= 1
            if not self._channels[link]:
                self._idle_timers[link] = self._loop.call_later(_IDLE_SECONDS, link.close, "idle")

    def ban(self, box: bytes, reason: str) -> None:
        """Take nothing more from a box. A ban is this box's own: TLS proves nothing to others.

        It is still served, since all that it was refused would have to come from the server.
        """
        if box not in self.banned:
            log.warning("Banned box %s: %s.", box.hex(), reason)
        self.banned[box] = None
        _keep_latest(self.banned)
        if link := self.links.get(box):
            self._drop(link)

    def suspend(self, link: Link, reason: str) -> None:
        """For a flood, which unlike a false block may be an accident."""
        if not self._refuses(link.peer.id):
            self._suspended[link.peer.id] = self._loop.time() + _SUSPENDED_SECONDS
            _keep_latest(self._suspended)
            self._loop.call_soon(link.close, reason)  # this may be called from inside `send`

    def revoke(self, boxes: Iterable[bytes]) -> None:
        self.revoked.update(boxes)
        for box in [box for box in self.links if box in self.revoked]:
            self.links[box].close("your box was revoked")

    async def stop(self) -> None:
        await self.meetings.stop()
        for link in list(self.links.values()):
            link.close("stopping")

    def _refuses(self, box: bytes) -> bool:
        if box in self.revoked or box == self._network.own_id:
            return True
        return box in self._suspended and self._loop.time() < self._suspended[box]

    def _wins(self, older: Link, newer: Link) -> bool:
        """When both ends dial at once, both keep the link that the lower id dialled.

        When two routes work, both keep the first.
        """
        if self._loop.time() - older.opened_at > _CROSSED_SECONDS:
            return False
        if older.dialled == newer.dialled:
            return older in self.meetings.routed
        return older.dialled == (self._network.own_id < older.peer.id)


def _keep_latest(boxes: dict[bytes, Any]) -> None:
    if len(boxes) > limits.MAX_REMEMBERED_BOXES:
        del boxes[next(iter(boxes))]
