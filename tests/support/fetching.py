"""A real fetch whose sources, tracker and demand are the test's to script."""

import asyncio
from dataclasses import dataclass, field
from random import Random
from types import SimpleNamespace

from boxnet import bits
from boxnet.box.content.assembly import Assembly
from boxnet.box.fetch.demand import Demand, Purpose, Window
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.links.contacts import RecentContacts
from boxnet.errors import UnavailableError
from boxnet.wire import messages as m
from tests.support.lab import BITRATE, started

SOURCE_STRIPES = bits.span(0, 16)


@dataclass(eq=False)
class ScriptedLink:
    name: str
    heard_at: float = 0.0
    round_trip_seconds: float = 0.02
    is_open: bool = True
    sent: list = field(default_factory=list)

    @property
    def peer(self):
        return SimpleNamespace(id=box_id(self.name))

    def send(self, message):
        self.sent.append(message)

    def probe(self, seconds):
        pass

    def of(self, kind):
        return [message for message in self.sent if isinstance(message, kind)]

    def wants(self):
        return [want for request in self.of(m.Request) for want in request.wants]

    def asked(self, segment):
        return [j for w in self.wants() if w.segment == segment for j in bits.members(w.stripes)]


class SteadyDemand(Demand):
    """The first `segments`, half a second apart from `first_due`."""

    def __init__(self, video, sink, segments, first_due, fresh):
        super().__init__(video, sink, Purpose.WATCH)
        self._segments, self._first_due, self._fresh = segments, first_due, fresh

    def advance(self, now, *, alone):
        self.window = Window(self._first_lacking(0), self._segments, self._segments, self._fresh)

    def due(self, segment, now):
        return self._first_due + segment / 2

    def playhead(self, now):
        return max(0.0, now - self._first_due)


def box_id(name):
    return name.encode().ljust(16, b".")


class Rig:
    """Stands in for the tracker's link, the servers and the peers, all at once."""

    link = None
    usable = True

    @classmethod
    async def made(cls):
        rig, stage = cls(), await started(1)
        box, rig.content = stage.boxes[0], stage.library.contents[stage.videos[0]]
        rig.video = await box.videos.open(box.catalog[stage.videos[0]])
        for stripe in range(rig.video.geometry.stripes):
            rig.video.pages.add(stripe, 0, rig.content.tree.page(stripe, 0))
        rig.sink = Assembly(box.runtime, rig.video, box.tasks, rig.ban)
        rig.video.sinks.append(rig.sink)
        rig.contacts, rig.random = RecentContacts(), Random(0)
        rig.fetches = Fetches(box.runtime, rig, rig, rig, rig.contacts, box.uplink, box.meter)
        return rig

    def __init__(self):
        self.server = ScriptedLink("server")
        self.links, self.banned, self.held = {}, {}, set()
        self.named, self.unreachable, self.searches = [], set(), []
        self.near = set()
        self.more = []  # links to the server
        self.viewers, self.tracker_is_up = 0, True

    @property
    def now(self):
        return asyncio.get_running_loop().time()

    async def start(self, *, segments=4, due_in=20.0, fresh=0, **offers):
        """Each further argument is a box, and its offer by segment: `#` whole, `-` none."""
        self.named = [*self.named, *offers]
        demand = SteadyDemand(self.video, self.sink, segments, self.now + due_in, fresh)
        self.fetch = self.fetches.start(demand)
        await asyncio.sleep(0.02 if len(offers) < 5 else 0.2)  # many are dialled in turn
        for name, drawn in offers.items():
            runs = [(n, 1, 0) for n, mark in enumerate(drawn) if mark == "#"]
            self.says(self[name], m.Have, runs, 0, None)
        return self.fetch

    def __getitem__(self, name):
        return self.links[box_id(name)]

    def says(self, link, kind, *fields, fetch=None):
        fetch, link.heard_at = fetch or self.fetch, self.now
        fetch.receive(link, kind(fetch.channel, *fields))

    def sends(self, link, segment, stripes, *, waited_ms=0, fetch=None):
        blocks = [(j, self.content.block(j, segment)) for j in stripes]
        self.says(link, m.Blocks, segment, waited_ms, blocks, fetch=fetch)

    async def ask(self, question, expected, seconds):
        if not self.tracker_is_up:
            raise UnavailableError("down")
        self.searches.append(question)
        contacts = [
            m.Contact(box_id(name), name, 1, "", 4 * BITRATE, name in self.near)
            for name in self.named
        ]
        return m.Sources(contacts, self.viewers)

    async def connect(self, contact):
        if contact.host not in self.unreachable:
            return self.links.setdefault(contact.box, ScriptedLink(contact.host))
        return None

    def link_for(self, video):
        self.server.heard_at = self.now
        return self.server if self.usable else None

    def is_widening(self, link):
        return False

    def more_links(self, link):
        return self.more

    def ban(self, box, reason):
        self.banned[box] = reason

    def hold(self, link):
        self.held.add(link.name)

    def release(self, link):
        self.held.discard(link.name)

    def shuns(self, box):
        return box in self.banned

    def keep_open(self, link):
        pass

    def doubt(self, link):
        pass
