"""A world with what faults need: an editable catalog, a set plan, slow work and visible timers."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from random import Random
from typing import TypeVar

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import structs

from boxnet.box.box import Box
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.hashes import HashPage, short_hash
from boxnet.media.manifest import sign_manifest
from boxnet.runtime import Offload, Runtime
from swarmlab.scenario import Scenario
from swarmlab.virtual import hollow
from swarmlab.virtual.hollow import HollowLibrary
from swarmlab.virtual.loop import VirtualLoop
from swarmlab.virtual.network import Host
from swarmlab.world import Home, World
from tracker.planning.model import Allocations, BoxProfile, Demand, Plan, Title
from tracker.planning.placement import Planner

T = TypeVar("T")


class WatchedLoop(VirtualLoop):
    def timers(self) -> list[str]:
        """The name of each callback that is waiting for its time."""
        waiting = [event.callback for _, _, event in self._later if event.callback]
        return [getattr(callback, "__qualname__", repr(callback)) for callback in waiting]


class EditableLibrary(HollowLibrary):
    def __init__(self, world: World) -> None:
        videos = world.scenario.videos
        super().__init__(world.key, videos.titles, videos.size, videos.seconds, swing=videos.swing)
        self._forger: tuple[Ed25519PrivateKey, str] | None = None

    def publish(self, videos: Iterable[bytes]) -> None:
        """Make these the catalog."""
        entries = [self.entries[video] for video in videos]
        self._catalog = Catalog.build(entries, self._catalog.revision + 1, self._key)

    def retitle(self, video: bytes, title: str) -> None:
        revision = self.manifests[video].revision + 1
        self.manifests[video] = replace(self.manifests[video], revision=revision, title=title)
        self._signed[video] = sign_manifest(self.manifests[video], self._key)
        self.entries[video] = structs.replace(self.entries[video], revision=revision, title=title)
        self.publish(self._catalog.entries)

    @property
    def key(self) -> Ed25519PrivateKey:
        return self._key

    def sign_anew(self, key: Ed25519PrivateKey, revision: int) -> None:
        self._key, self._catalog = key, self._catalog.changed({}, revision, key)
        self._signed = {video: sign_manifest(each, key) for video, each in self.manifests.items()}

    @contextmanager
    def forging(self, key: Ed25519PrivateKey, title: str) -> Iterator[None]:
        """Meanwhile, it hands out manifests with that signature and title."""
        self._forger = key, title
        try:
            yield
        finally:
            self._forger = None

    def signed_manifest(self, video: bytes, /) -> bytes:
        if self._forger:
            key, title = self._forger
            return sign_manifest(replace(self.manifests[self._published(video)], title=title), key)
        return super().signed_manifest(self._published(video))

    def segment(self, video: bytes, segment: int, /) -> list[bytes]:
        return super().segment(self._published(video), segment)

    def hash_page(self, video: bytes, stripe: int, page: int, /) -> HashPage:
        return super().hash_page(self._published(video), stripe, page)

    def attachment(self, video: bytes, name: str, /) -> bytes:
        return super().attachment(self._published(video), name)

    def _published(self, video: bytes) -> bytes:
        if video not in self._catalog.carried:
            raise UnavailableError("This video is not published.")
        return video


class Stage(World):
    library: EditableLibrary
    loop: WatchedLoop

    def __init__(
        self, loop: WatchedLoop, scenario: Scenario, seed: int, planner: Planner | None = None
    ) -> None:
        """Without a planner, the tracker hands out `allocations`."""
        super().__init__(loop, scenario, seed, planner or self._plan)
        self.library = EditableLibrary(self)
        self.videos = list(self.library.manifests)
        self.allocations: dict[Home, dict[bytes, int]] = {}

    @property
    def boxes(self) -> list[Box]:
        return [home.box for home in self.homes if home.box]

    def power_on(self, host: Host) -> Runtime:
        return replace(super().power_on(host), digest=_whole_digest)

    async def _plan(
        self,
        titles: Sequence[Title],
        boxes: Sequence[BoxProfile],
        demand: Demand,
        previous: Allocations,
    ) -> Plan:
        published = self.library.catalog().carried
        allocations = {
            home.host.own_id: {
                video: stripes
                for video, stripes in self.allocations.get(home, {}).items()
                if video in published
            }
            for home in self.homes
        }
        return Plan(allocations, 1.0, {})


def _whole_digest(block: bytes) -> bytes:
    """Damage can strike the zeros of a hollow block too."""
    is_hollow = block.endswith(hollow.zeros(len(block)))
    return hollow.digest(block) if is_hollow else short_hash(block)


def slow_work(random: Random, most_seconds: float) -> Offload:
    """Offloading as to threads: other things happen before the work, and before its result."""

    async def offload(work: Callable[[], T], /) -> T:
        await asyncio.sleep(random.random() * most_seconds / 2)
        try:
            return work()
        finally:
            await asyncio.sleep(random.random() * most_seconds / 2)

    return offload
