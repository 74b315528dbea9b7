"""Measuring the queue in front of a daemon's uplink, and what gets through it.

The kernel's round trips cost nothing, but include the way back and the other end's downlink. So
while they show a queue, or show nothing, pings over idle links give a second opinion.
"""

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from boxnet.wire.link import Link
from boxnet.wire.network import Role

_NEAR_SECONDS = 0.01  # of round trip, within a home
_ACTIVE_SECONDS = 1.5  # for which a link is watched after a write
_TIMED_BYTES = 2000  # the acknowledgement of a single packet may have been held back
_TIMED_PACKETS_BYTES = 3000  # that one acknowledgement waits for
_PLAIN_QUEUE_SECONDS = 0.06  # which counts even on a link whose base may be too high
_PING_SECONDS = 0.15  # between rounds
_PINGS_AT_ONCE = 2
_LINKS_TRIED = 8  # for each round
_ENOUGH_HOSTS = 3  # that all have queues of their own at once is unlikely


class Reading(NamedTuple):
    queue_seconds: float | None  # None without news
    is_echo: bool  # whether that is from a ping, and so leaves out the way back
    delivered_bytes: int
    hosts: int  # that are being sent blocks
    heard_hosts: int  # of those, the ones of which there is news


@dataclass(slots=True, eq=False)
class _Path:
    link: Link
    near: bool
    # A link made while a queue stood takes that queue for distance, until it has seen it gone.
    proved: bool = False
    written_at: float = -math.inf
    served_at: float = -math.inf
    written_bytes: int = 0  # since the last reading
    delivered_bytes: int = 0
    least_seconds: float = math.inf
    pacing: float = math.inf


class Gauge:
    def __init__(self) -> None:
        self._paths: dict[Link, _Path] = {}  # the next to be pinged first
        self._active: dict[_Path, None] = {}
        self._heard: list[_Path] = []  # in the last reading
        self._far_links = 0
        self._witness: _Path | None = None  # the oldest link, and idle: that to the tracker
        self._read_at = self._pinged_at = -math.inf

    def crosses_uplink(self, link: Link) -> bool:
        """A link within the home does not, unless all are: then that network is the line."""
        path = self._paths.get(link) or self._add(link)
        return not (path.near and self._far_links)

    def forget(self, link: Link) -> None:
        if path := self._paths.pop(link, None):
            self._far_links -= not path.near
            self._active.pop(path, None)
            if path is self._witness:
                self._witness = None

    def note_write(self, link: Link, size_bytes: int, now: float, *, is_block: bool) -> None:
        path = self._paths[link]
        if now > path.written_at + _ACTIVE_SECONDS or path not in self._active:
            state = link.tcp.state()
            path.delivered_bytes, path.written_bytes = state.delivered_bytes if state else 0, 0
            self._active[path] = None
        path.written_at = now
        path.written_bytes += size_bytes
        if is_block:
            path.served_at = now

    def read(self, now: float, capacity: float) -> Reading:
        """`capacity` is the line's, in bytes a second: to cross it takes time, but is no queue."""
        hosts, heard_hosts, delivered_bytes, self._heard = set(), set(), 0, []
        least, witnessed = (math.inf, False), self._is_witnessed()
        echoes_since = max(self._read_at, now - 2 * _PING_SECONDS)
        for path in list(self._active):
            new_bytes, timed_seconds = self._poll(path, _TIMED_PACKETS_BYTES / capacity)
            delivered_bytes += new_bytes
            if new_bytes:
                self._heard.append(path)
            sample = timed_seconds, False
            if path.link.tcp.on_loopback:  # where only a busy processor delays anything
                sample = 0.0, False
            elif path.link.echoes.heard_at > echoes_since:
                sample = min(sample, (path.link.echoes.outward_seconds(path.least_seconds), True))
            believed = self._is_believed(path, witnessed=witnessed)
            if believed or sample[0] > _PLAIN_QUEUE_SECONDS:
                least = min(least, sample)
            if believed and now < path.served_at + _ACTIVE_SECONDS:
                hosts.add(path.link.peer.host)
                if sample[0] < math.inf:
                    heard_hosts.add(path.link.peer.host)
            if now > path.written_at + _ACTIVE_SECONDS:
                del self._active[path]
        self._read_at, (seconds, is_echo) = now, least
        queue_seconds = None if math.isinf(seconds) else seconds
        return Reading(queue_seconds, is_echo, delivered_bytes, len(hosts), len(heard_hosts))

    def busy_links(self) -> list[Link]:
        return [path.link for path in self._active]

    def note_calm(self) -> None:
        for path in self._heard:
            path.proved = True

    def ask_around(self, now: float, hosts: int) -> None:
        """The tracker has every box to answer, so it is asked only where others are too few."""
        if now < self._pinged_at + _PING_SECONDS:
            return
        self._pinged_at, witness, asked = now, self._witness, []
        for link, path in list(islice(self._paths.items(), _LINKS_TRIED)):
            self._paths[link] = self._paths.pop(link)
            believed = self._is_believed(path, witnessed=self._is_witnessed())
            if path is not witness and believed and _is_idle(link):
                asked.append(link)
                if len(asked) == _PINGS_AT_ONCE:
                    break
        if witness and hosts < _ENOUGH_HOSTS:
            asked[_PINGS_AT_ONCE - 1 :] = [witness.link]
        for link in asked:
            link.ping()

    def pace(self, bytes_per_second: float) -> None:
        for path in self._active:
            self.pace_link(path.link, bytes_per_second)

    def pace_link(self, link: Link, bytes_per_second: float) -> None:
        path = self._paths[link]
        if not (link.tcp.on_loopback or math.isclose(path.pacing, bytes_per_second, rel_tol=0.02)):
            path.pacing = bytes_per_second
            link.tcp.pace(bytes_per_second)

    def _add(self, link: Link) -> _Path:
        state = link.tcp.state()
        prompt = state is None or state.least_round_trip_seconds < _NEAR_SECONDS
        path = self._paths[link] = _Path(link, link.tcp.on_own_subnet and prompt)
        self._far_links += not path.near
        if link.peer.role is Role.TRACKER and link.dialled:
            self._witness, path.proved = path, True
        return path

    def _is_witnessed(self) -> bool:
        return self._witness is not None and self.crosses_uplink(self._witness.link)

    def _is_believed(self, path: _Path, *, witnessed: bool) -> bool:
        return (path.proved or not witnessed) and self.crosses_uplink(path.link)

    def _poll(self, path: _Path, crossing_seconds: float) -> tuple[int, float]:
        """The bytes delivered since the last reading, and the least queue met (or infinity)."""
        link, queue_seconds = path.link, math.inf
        new_bytes, path.written_bytes = path.written_bytes, 0
        if state := link.tcp.state():
            new_bytes = max(0, state.delivered_bytes - path.delivered_bytes)
            path.delivered_bytes += new_bytes
            path.least_seconds = state.least_round_trip_seconds
            if new_bytes >= _TIMED_BYTES:
                queue_seconds = max(
                    0.0, state.round_trip_seconds - path.least_seconds - crossing_seconds
                )
        return new_bytes, queue_seconds


def _is_idle(link: Link) -> bool:
    """A ping behind unsent data would measure the socket's queue, and not the line's."""
    state = link.tcp.state()
    return link.is_open and not link.paused and not (state and state.unsent_bytes)
