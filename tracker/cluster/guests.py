"""The boxes that are linked to other trackers, as far as those tell of them.

Only a box's own tracker speaks for it. When two claim a box, each that hears of the other's claim
closes its link, and the box's next joining settles the matter.
"""

import asyncio
from dataclasses import dataclass, field

from tracker.cluster.news import Beat, OfBoxes, RollBegins, RollEnds
from tracker.links import changes as c
from tracker.links.box_links import BoxLinks
from tracker.links.online_boxes import OnlineBoxes
from tracker.swarms.swarm import Member


@dataclass(eq=False)
class Colleague:
    id: bytes
    is_older: bool  # of release 1, so it owns no videos, and tells everybody of all its boxes
    number: int = 0  # of its last batch with news of boxes
    in_step: bool = False
    unconfirmed: set[bytes] | None = None  # during a roll call that this tracker needs
    silent_beats: int = 0
    heard_at: float = 0.0
    beat: Beat | None = None
    # One that has since joined elsewhere is no longer the directory's member of that id.
    members: dict[bytes, Member] = field(default_factory=dict)

    @property
    def owes_roll_call(self) -> bool:
        return not self.in_step and self.unconfirmed is None

    def lose_step(self) -> None:
        self.in_step, self.unconfirmed = False, None


class Guests:
    def __init__(self, online: OnlineBoxes, boxes: BoxLinks) -> None:
        self._loop = asyncio.get_running_loop()
        self._online = online
        self._members = online.directory.members
        self._boxes = boxes

    async def receive(self, sender: Colleague, news: OfBoxes) -> None:
        if isinstance(news, c.OfBox):
            self._apply(sender, news)
        elif isinstance(news, c.Present):
            self._admit(sender, news)
        elif isinstance(news, c.ServerSent):
            self._online.traffic.from_server(news.size, news.preseeded, own=False)
        elif isinstance(news, RollBegins):
            sender.unconfirmed = None if sender.in_step else set(sender.members)
        elif isinstance(news, RollEnds) and (gone := sender.unconfirmed) is not None:
            sender.in_step, sender.unconfirmed = True, None
            await self._remove(sender, sorted(gone))

    async def expire(self, colleague: Colleague) -> None:
        await self._remove(colleague, list(colleague.members))
        del self._online.directory.screens[colleague.id]

    def _admit(self, sender: Colleague, present: c.Present) -> None:
        self._boxes.evict(present.box)
        if sender.is_older and present.repeated and sender.in_step:
            return  # a roll call for another tracker
        if (rival := self._members.get(present.box)) and rival.home != sender.id:
            self._boxes.order(c.Joined(rival.id), rival.home)
        sender.members[present.box] = self._online.admit(present, self._loop.time(), sender.id)
        if sender.unconfirmed:
            sender.unconfirmed.discard(present.box)

    def _apply(self, sender: Colleague, change: c.OfBox) -> None:
        member = sender.members.get(change.box)
        if isinstance(change, c.Absent):
            sender.members.pop(change.box, None)
        if member and self._members.get(change.box) is member:
            self._online.apply(member, change, self._loop.time())

    async def _remove(self, colleague: Colleague, boxes: list[bytes]) -> None:
        for number, box in enumerate(boxes, 1):
            self._apply(colleague, c.Absent(box))
            if number % 64 == 0:
                await asyncio.sleep(0)
