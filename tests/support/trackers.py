"""Real trackers in the test's own process, over TLS, with boxes that only talk to them."""

from contextlib import AsyncExitStack
from random import Random

from boxnet.runtime import Runtime
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.tracker_link import TrackerLink
from tests.support.members import CatalogServer, Identities
from tests.support.waiting import until as until
from tracker.cluster import forwarding
from tracker.daemon import Tracker
from tracker.membership.enrolment import Enrolment
from tracker.membership.new_network import found_network
from tracker.planning.model import Plan
from tracker.settings import TrackerSettings
from tracker.state.backends import open_state

LOOPBACK = Address("127.0.0.1", 0)
QUICK_SECONDS = 0.05
_PERIODS = (
    "tracker.daemon._BALANCE_SECONDS",
    "tracker.daemon._STATE_SECONDS",
    "tracker.planning.placement._LOOK_SECONDS",
    "tracker.planning.placement._RETRY_SECONDS",
    "boxnet.wire.tracker_link._FIRST_RETRY_SECONDS",
)


class Caller(Handler):
    """A box as a tracker sees it. `said` is said again on each joining."""

    def __init__(self, network, trackers, **stated):
        self.id, self.network = network.own_id, network
        self.stated = {"upload": 100_000, "allocation_bytes": 10**9} | stated
        self.said, self.heard = [], []
        self.tracker = TrackerLink(network, trackers, self, Random(self.id))

    def say(self, message):
        self.said.append(message)
        self.tracker.send(message)

    def last(self, kind):
        return next((each for each in reversed(self.heard) if isinstance(each, kind)), None)

    async def find(self, video, position=0):
        question = m.FindSources(video, position, 0, [], [], [], True)
        return {
            each.box: each for each in (await self.tracker.ask(question, m.Sources, 30)).contacts
        }

    def opened(self, link):
        if link.dialled:
            self.tracker.adopt(link)
            for message in (m.Join("", **self.stated), *self.said):
                link.send(message)

    def notice(self, link, message):
        self.heard.append(message)
        if isinstance(message, m.Trackers | m.Later | m.Rejoin):
            self.tracker.learn(message)


class Trackers(AsyncExitStack):
    def __init__(self, folder, redis, monkeypatch):
        super().__init__()
        for period in _PERIODS:
            monkeypatch.setattr(period, QUICK_SECONDS)
        for patience in ("SEARCH_SECONDS", "ASSIGN_SECONDS"):  # or a slow machine would be a fault
            monkeypatch.setattr(forwarding, patience, 30)
        self.folder, self.data, self.redis = folder, folder / "network", redis
        self.running = {}
        self.plans = []  # the boxes of each
        self.met = {}  # by box, in the last
        self._boxes = 0
        found_network(self.data, ["127.0.0.1"])

    def state(self):
        return open_state(self.data / "tracker", self.redis, 2 * QUICK_SECONDS)

    async def start(self, **settings):
        stack = await self.enter_async_context(AsyncExitStack())
        state, bus = await stack.enter_async_context(self.state())
        network = TlsNetwork(self.data / "tracker")
        tracker = Tracker(
            Runtime(network, None),
            state,
            Enrolment.of(network, state),
            network.trust.publishers,
            TrackerSettings(**{"listen": LOOPBACK} | settings),
            self._plan,
            bus,
        )
        await tracker.start()
        stack.push_async_callback(tracker.stop)
        self.running[tracker] = stack
        return tracker

    async def owner(self, video):
        """The tracker that knows the video's swarm, once all are ready and agree."""

        def agreed():
            parts = [each._colleagues for each in self.running]
            if not all(parts):
                return next(iter(self.running))
            for part in parts:
                if part._owners._views != ({each._id for each in parts},) * 2:
                    return None
            return next((t for t in self.running if t._colleagues.assigns_helpers(video)), None)

        return await until(agreed)

    async def stop(self, tracker):
        await self.running.pop(tracker).aclose()

    async def server(self, tracker, titles=0, port=1):
        server = await CatalogServer(self.data).join(address_of(tracker), port)
        self.callback(server.link.close, "the test is over")
        if titles:
            server.offer(titles)
            await until(lambda: all(len(t.directory.swarms) == titles for t in self.running))
        return server

    def identity(self):
        self._boxes += 1
        return Identities(self.data, self.folder / f"box-{self._boxes}").next()

    async def box(self, tracker, *, listens=True, network=None, **stated):
        network = network or self.identity()
        box = Caller(network, [address_of(tracker)], **stated)
        listener = box.listener = await network.listen(LOOPBACK, lambda: Link(network, box))
        box.stated.setdefault("port", listener.port)
        self.callback(listener.close)
        if not listens:
            listener.close()
        box.tasks = Tasks()
        box.tasks.spawn(box.tracker.run())
        self.push_async_callback(box.tasks.stop)
        await until(lambda: box.last(m.Reachable))
        return box

    async def _plan(self, titles, boxes, demand, previous):
        """Each box keeps what it has, and gets a stripe of its own of every new title."""
        self.plans.append({box.id for box in boxes})
        self.met = {box.id: box.met for box in boxes}
        taken = max(len(boxes), len(self.plans))
        allocations = {
            box.id: {
                t.id: previous.get(box.id, {}).get(t.id, 1 << (taken + n) % 64) for t in titles
            }
            for n, box in enumerate(boxes)
        }
        return Plan(allocations, 0.25, {title.id: len(boxes) / 16 for title in titles})


def address_of(tracker):
    return LOOPBACK._replace(port=tracker.port)
