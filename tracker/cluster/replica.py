"""This tracker's copy of the boxes that are linked to the other trackers.

Only a box's own tracker speaks for it. When two claim a box, each that hears the other's claim
closes its link, and the box's next joining settles the matter.
"""

import asyncio
from dataclasses import dataclass, field

from tracker.cluster.batches import Batch, Beat, News, RollBegins, RollEnds, news_in
from tracker.links import changes as c
from tracker.links.box_links import BoxLinks
from tracker.links.online_boxes import OnlineBoxes
from tracker.swarms.swarm import Member


@dataclass(eq=False)
class Colleague:
    number: int = 0  # of its last batch
    in_step: bool = True
    unconfirmed: set[bytes] | None = None  # during a roll call that this tracker needs
    silent_beats: int = 0
    heard_at: float = 0.0
    beat: Beat | None = None
    # One that has since joined elsewhere is no longer the directory's member of that id.
    members: dict[bytes, Member] = field(default_factory=dict)


class Replica:
    def __init__(self, online: OnlineBoxes, boxes: BoxLinks) -> None:
        self.colleagues: dict[bytes, Colleague] = {}
        self._loop = asyncio.get_running_loop()
        self._online = online
        self._members = online.directory.members
        self._boxes = boxes

    def missed(self) -> list[bytes]:
        """The trackers from which something was lost, and no roll call has begun."""
        colleagues = self.colleagues.items()
        return [id for id, each in colleagues if not each.in_step and each.unconfirmed is None]

    async def receive(self, batch: Batch) -> Beat | None:
        sender, beat = self.colleagues.setdefault(batch.sender, Colleague()), None
        if batch.number != sender.number + 1:
            sender.in_step, sender.unconfirmed = False, None
        sender.number, sender.silent_beats, sender.heard_at = batch.number, 0, self._loop.time()
        for news in news_in(batch):
            if isinstance(news, Beat):
                sender.beat = beat = news
            elif isinstance(news, RollBegins):
                sender.unconfirmed = None if sender.in_step else set(sender.members)
            elif isinstance(news, RollEnds):
                if sender.unconfirmed is not None:
                    await self._remove(sender, sorted(sender.unconfirmed))
                    sender.in_step, sender.unconfirmed = True, None
            else:
                self._apply(sender, news)
        return beat

    async def expire(self, tracker: bytes) -> None:
        colleague = self.colleagues.pop(tracker)
        await self._remove(colleague, list(colleague.members))

    def _apply(self, sender: Colleague, news: News) -> None:
        if isinstance(news, c.OfBox):
            member = sender.members.get(news.box)
            if isinstance(news, c.Absent):
                sender.members.pop(news.box, None)
            if member and self._members.get(news.box) is member:
                self._online.apply(member, news, self._loop.time())
        elif isinstance(news, c.Present):
            self._boxes.evict(news.box)
            if not (news.repeated and sender.in_step):
                sender.members[news.box] = self._online.admit(news, self._loop.time())
                if sender.unconfirmed:
                    sender.unconfirmed.discard(news.box)
        elif isinstance(news, c.ServerSent):
            self._online.traffic.from_server(news.size, news.preseeded)
        elif isinstance(news, c.Errand):
            self._boxes.run_errand(news)

    async def _remove(self, colleague: Colleague, boxes: list[bytes]) -> None:
        for number, box in enumerate(boxes):
            self._apply(colleague, c.Absent(box))
            if number % 16 == 15:
                await asyncio.sleep(0)
