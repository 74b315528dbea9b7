"""The server's channels to boxes: their requests, and their claims on what a crowd lacks."""

import asyncio
from functools import reduce
from operator import or_

from boxnet import bits, limits
from boxnet.errors import BoxnetError, ViolationError
from boxnet.policy import crowd
from boxnet.policy.rates import Urgency
from boxnet.sending.outlet import Outlet
from boxnet.sending.queue import SendQueue
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from boxnet.wire.link import Link
from server.crowding import CrowdWatch
from server.ledger import Ledger
from server.supply import Supplies, VideoSupply

_REFERRED_BOXES = 6


class _Channel(Outlet):
    def __init__(self, link: Link, follow: m.Follow, supply: VideoSupply) -> None:
        super().__init__(link, follow.channel, supply, supply.geometry.block_bytes)
        self.video = supply.video
        self.geometry = supply.geometry
        self.shares = follow.upload > 0

    def expired(self, want: m.Want) -> None:
        """A box allows a slow path seconds more, during which it would ask nobody else."""
        if want.stripes:
            self.link.send(m.Decline(self.channel, want.segment, want.stripes, 0, bits.EVERY))


class Channels:
    def __init__(self, queue: SendQueue, supplies: Supplies) -> None:
        self._loop = asyncio.get_running_loop()
        self._queue = queue
        self._supplies = supplies
        self._ledger = Ledger()
        self._tasks = Tasks()
        self._crowd_watch = CrowdWatch(queue)
        # A channel that is still opening is the list of the messages that came for it.
        self._links: dict[Link, dict[int, _Channel | list[m.Message]]] = {}

    def receive(self, link: Link, message: m.Message) -> None:
        if not isinstance(message, m.Follow | m.Unfollow | m.Request | m.Claim | m.Progress):
            return
        channels = self._links.setdefault(link, {})
        channel = channels.get(message.channel)
        if isinstance(message, m.Follow | m.Unfollow):
            _close(channels.pop(message.channel, None))
            if isinstance(message, m.Follow):
                if len(channels) >= limits.MAX_CHANNELS:
                    raise ViolationError(f"over {limits.MAX_CHANNELS} channels on one link")
                early: list[m.Message] = []
                channels[message.channel] = early
                self._tasks.spawn(self._open(link, message, early))
        elif isinstance(channel, _Channel):
            self._handle(channel, message)
        elif channel is not None and len(channel) < limits.MAX_EARLY_MESSAGES:
            channel.append(message)
        elif isinstance(message, m.Request):
            for want in message.wants:
                link.send(m.Decline(message.channel, want.segment, want.stripes, want.stripes, 0))

    def link_closed(self, link: Link) -> None:
        for channel in self._links.pop(link, {}).values():
            _close(channel)
        self._queue.forget(link)

    async def stop(self) -> None:
        self._crowd_watch.stop()
        await self._tasks.stop()

    async def _open(self, link: Link, follow: m.Follow, early: list[m.Message]) -> None:
        def current() -> bool:
            return self._links.get(link, {}).get(follow.channel) is early

        try:
            supply = await self._supplies.open(follow.video) if current() else None
        except BoxnetError:
            supply = None
        if not current():
            return
        if supply:
            self._links[link][follow.channel] = _Channel(link, follow, supply)
        else:
            del self._links[link][follow.channel]
        try:
            for message in early:
                self.receive(link, message)
        except ViolationError as violation:
            link.close(str(violation))

    def _handle(self, channel: _Channel, message: m.Message) -> None:
        now = self._loop.time()
        if isinstance(message, m.Request):
            self._request(channel, message, now)
        elif isinstance(message, m.Claim):
            self._claim(channel, message, now)
        else:
            channel.hashes_sent.clear()

    def _request(self, channel: _Channel, request: m.Request, now: float) -> None:
        for want in request.wants:
            if want.segment >= channel.geometry.segments:
                raise ViolationError("a request is past the end of the video")
            due = None if want.due_ms >= m.BACKGROUND_MS else want.due_ms / 1000
            if due is not None and channel.shares:
                stripes = want.stripes & bits.span(0, channel.geometry.stripes)
                self._ledger.note(channel.video, want.segment, channel, stripes, now)
            self._queue.add(channel, want, _rank(now, due), now)
        self._queue.flush()
        self._crowd_watch.start()

    def _claim(self, channel: _Channel, claim: m.Claim, now: float) -> None:
        video, geometry = channel.video, channel.geometry
        answers: list[tuple[int, int]] = []
        holders: dict[bytes, None] = {}
        for segment, among, known, count in claim.claims:
            if segment >= geometry.segments:
                raise ViolationError("a claim is past the end of the video")
            others = self._ledger.others(video, segment, channel, now)
            others = {
                box: had for box, had in others.items() if box.link.peer.id not in claim.shunned
            }
            given = reduce(or_, others.values(), 0)
            among &= bits.span(0, geometry.stripes)
            stripes = crowd.hand_out(geometry.segment_blocks, given, among, known, count)
            if channel.shares:
                self._ledger.note(video, segment, channel, stripes, now)
            if stripes.bit_count() < count:
                holders |= {each.link.peer.id: None for each, had in others.items() if had & ~known}
            answers.append((segment, stripes))
        channel.link.send(m.Claimed(channel.channel, answers, list(holders)[:_REFERRED_BOXES]))


def _rank(now: float, due_seconds: float | None) -> tuple[Urgency, float]:
    """The earliest deadline first, and pre-seeding last."""
    return (Urgency.BACKGROUND, now) if due_seconds is None else (Urgency.LENT, now + due_seconds)


def _close(channel: _Channel | list[m.Message] | None) -> None:
    if isinstance(channel, _Channel):
        channel.closed = True
