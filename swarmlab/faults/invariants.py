"""What must hold at every moment of a run, and what must hold once all is quiet."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

from boxnet import bits
from boxnet.box.fetch.requests import Bookings, Requests
from boxnet.wire.limiter import BURST_SECONDS
from boxnet.wire.messages import Blocks, Hashes, Recoded
from swarmlab.faults.stage import Stage
from swarmlab.world import Home

_PAYLOAD_KINDS = (Blocks.kind, Recoded.kind, Hashes.kind)
_HASHES_BYTES = 16 * 800  # the pages that may go out with one block
_IDLE_TIMERS = {
    "_set_result_unless_cancelled",  # the sleep between a daemon's chores
    "_release_waiter",  # this run's own time limit
    "Link._check_life",
    "DialTests.start",  # the tracker tries an unreachable box again
    "Stream._arrive",  # a keep-alive on its way
    "Stream._land",
    "Dial._step",
}


def demand(condition: object, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


class Invariants:
    def __init__(self, stage: Stage) -> None:
        self.liars: set[bytes] = set()  # the boxes that may be banned
        self.damaged: set[Home] = set()
        self.lies: dict[Home, Callable[[bytes], bytes]] = {}
        self.further: list[Callable[[], None]] = []  # checked along with these
        self._stage = stage
        self._sent: Counter[Home] = Counter()
        self._idle_tasks: Counter[str] = Counter()
        self._checked_at = stage.loop.now
        for home in stage.homes:
            home.host.rewrite = partial(self._tap, home)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.check()

    def note_idle(self) -> None:
        self._idle_tasks = _tasks()

    def check(self) -> None:
        for check in self.further:
            check()
        stage = self._stage
        seconds, self._checked_at = stage.loop.now - self._checked_at, stage.loop.now
        block_bytes = stage.library.manifests[stage.videos[0]].geometry.block_bytes
        for home in stage.homes:
            name, settings, sent = home.host.name, home.settings, self._sent.pop(home, 0)
            allowed = settings.upload and (
                settings.upload * (seconds + 2 * BURST_SECONDS) + block_bytes + _HASHES_BYTES
            )
            demand(sent <= allowed, f"{name} sent {sent} bytes in {seconds:g} s")
            if box := home.box:
                demand(box.peers.banned.keys() <= self.liars, f"{name} banned an honest box")
                stored = _stored_bytes(home)
                demand(
                    stored <= settings.storage or not box.store.scanned.is_set(),
                    f"{name} stores {stored} bytes, and may store {settings.storage}",
                )
                check_bookings(name, [each.requests for each in box.fetches.by_channel.values()])

    def check_quiet(self) -> None:
        """For when nobody has watched, and nothing has failed, for longer than every timeout."""
        stage = self._stage
        assert stage.tracker and stage.server
        for home in stage.homes:
            self._check_idle_box(home)
        demand(not stage.tracker.directory.viewers, "the tracker still counts viewers")
        server = stage.server.statistics()
        demand(not server.boxes and not server.blocks_queued, f"the server is not idle: {server}")
        left = _tasks() - self._idle_tasks
        del left["DialTests._test"]  # see _IDLE_TIMERS
        demand(not left, f"tasks are left: {left}")
        demand(not (set_ := set(stage.loop.timers()) - _IDLE_TIMERS), f"timers are left: {set_}")

    def _check_idle_box(self, home: Home) -> None:
        stage, box, name = self._stage, home.box, home.host.name
        assert box and stage.tracker
        space = box.store.space
        videos = list(filter(None, map(box.videos.get, stage.library.manifests)))
        left = {
            "readers": box.readers.count or box.readers.viewings,
            "tracks": box.players.playing,
            "fetches": box.fetches.by_channel,
            "followers or grants": box.uploading.followers,
            "queued blocks": box.uploading.queue.blocks_queued,
            "links": box.peers.links,
            "an order to help": box.helping.order,
            "users of a video": any(video.users or video.watchers for video in videos),
            "unfinished segments": any(sink.unfinished for video in videos for sink in video.sinks),
            "protected segments": any(shelf.wanted for shelf in space.shelves.values()),
            "a video off its shelf": any(space.shelves.get(v.id) is not v.shelf for v in videos),
        }
        demand(not any(left.values()), f"{name} is left with {[k for k in left if left[k]]}")
        catalog = stage.library.catalog()
        demand(box.directory.catalog.head == catalog.head, f"{name} has an old catalog")
        demand(
            all(
                bytes.fromhex(folder) in catalog.carried or not home.disk.sizes(folder)
                for folder in home.disk.folders()
            ),
            f"{name} stores an unpublished video",
        )
        stored, counted = _stored_bytes(home), space.used_bytes
        on_shelves = sum(shelf.disk_bytes for shelf in space.shelves.values())
        demand(
            stored <= counted == on_shelves,
            f"{name} stores {stored} bytes, and counts {counted}, {on_shelves} on its shelves",
        )
        kept = {
            video: (sum(1 << stripe for stripe in shelf.runs), shelf.whole_stripes())
            for video, shelf in space.shelves.items()
            if shelf.runs
        }
        told = stage.tracker.placement.allocation(home.host.own_id)
        planned = dict(told or ())
        if told is None and home in self.damaged:  # with its list lost, it keeps what it finds
            planned = dict(box.preseeding.allocation or {})
        for shelf in space.shelves.values():
            if retired := box.preseeding.retired.get(shelf.video, 0) & shelf.whole_stripes():
                planned[shelf.video] = planned.get(shelf.video, 0) | retired
        demand(
            kept == {video: (stripes, stripes) for video, stripes in planned.items()},
            f"{name} keeps {list(kept.values())}, and was told {list(planned.values())}",
        )
        holdings = stage.tracker.directory.members[home.host.own_id].holdings
        demand(
            {video: each.stripes for video, each in holdings.items() if each.stripes} == planned,
            f"the tracker is wrong about the stripes of {name}",
        )

    def _tap(self, home: Home, frame: bytes) -> bytes:
        if frame[5] in _PAYLOAD_KINDS:
            self._sent[home] += len(frame)
        return self.lies[home](frame) if home in self.lies else frame


def _stored_bytes(home: Home) -> int:
    return home.disk.used_bytes - sum(home.disk.sizes("").values())


def _tasks() -> Counter[str]:
    return Counter(getattr(task.get_coro(), "__qualname__", "") for task in asyncio.all_tasks())


def check_bookings(name: str, all_requests: Iterable[Requests]) -> None:
    """The invariant of `Requests`. A block that is booked and not owed is never asked for again."""
    owed: dict[Bookings, Counter[tuple[bool, int, int]]] = {}
    for requests in all_requests:
        blocks = owed.setdefault(requests.bookings, Counter())
        for source in (*requests.server_links.values(), *requests.boxes.values()):
            blocks.update((source.link in requests.server_links, *block) for block in source.owed)
    for bookings, blocks in owed.items():
        booked = Counter(
            (of_server, segment, number)
            for of_server, table in ((False, bookings.with_boxes), (True, bookings.with_server))
            for segment, numbers in table.items()
            for number in bits.members(numbers)
        )
        demand(not booked - blocks, f"{name} waits for blocks that nobody owes: {booked - blocks}")
        demand(not blocks - booked, f"{name} is owed blocks twice, or unbooked: {blocks - booked}")
