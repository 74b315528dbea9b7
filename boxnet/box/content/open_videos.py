"""The videos that a box has in memory, and how it gets their manifests and attachments."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from boxnet.box.content.video import Video
from boxnet.box.links.contacts import RecentContacts
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.manifest import Manifest, is_signed_manifest, open_manifest
from boxnet.media.signing import Publishers, Verifier
from boxnet.runtime import Runtime
from boxnet.store import formats
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import (
    AskAttachment,
    AskManifest,
    Contact,
    Document,
    FindSources,
    Sources,
)
from boxnet.wire.tracker_link import TrackerLink

T = TypeVar("T")
_IDLE_VIDEOS = 8  # kept in memory after their last use
_HEDGE_SECONDS = 0.3  # boxes are asked too when the server takes longer
_ANSWER_SECONDS = 4.0
_PROBE_SECONDS = 3.0
_ASKED_BOXES = 6
_ASKED_FIRST = 2


class OpenVideos:
    def __init__(
        self,
        runtime: Runtime,
        store: Store,
        tracker: TrackerLink,
        servers: Servers,
        peers: Peers,
        contacts: RecentContacts,
        tasks: Tasks,
        publisher: Publishers,
        drop_forged: Callable[[Shelf], None],
    ) -> None:
        self._runtime = runtime
        self._store = store
        self._tracker = tracker
        self._servers = servers
        self._peers = peers
        self._contacts = contacts
        self._tasks = tasks
        self._publisher = publisher
        self._videos: dict[bytes, Video] = {}
        self._repairing: set[bytes] = set()
        self._drop_forged = drop_forged
        self._outdated: set[bytes] = set()  # whose manifest is signed by a key that was replaced
        publisher.watchers.append(lambda: self._outdated.update(self._videos))

    def get(self, video: bytes) -> Video | None:
        return self._videos.get(video)

    def hold(self, video: Video) -> None:
        video.users += 1
        self._store.space.touch(video.shelf)

    def release(self, video: Video) -> None:
        video.users -= 1

    def forget(self, video: Video) -> None:
        del self._videos[video.id]
        self._outdated.discard(video.id)
        shelf = video.shelf
        shelf.users -= 1
        if not (shelf.users or shelf.cached or shelf.disk_bytes):
            self._store.remove(shelf)

    async def held(self, video: bytes) -> Video | None:
        """The video, if this box has its manifest."""
        if video not in self._videos and (shelf := await self._store.find(video)):
            signed = await self._store.read_file(shelf, formats.MANIFEST) or b""
            if not self._store.space.has(shelf):
                return self._videos.get(video)
            try:
                self._adopt(self._open(video, 0, signed, self._publisher.ever), signed)
            except FormatError:
                shelf.revision_on_disk = 0  # so that it is written again
                self._start_repair(video)
        return self._videos.get(video)

    def refresh(self, video: Video) -> None:
        """Other boxes refuse a manifest under a replaced key, so get the new one for next time."""
        if video.id in self._outdated:
            self._start_repair(video.id)

    async def open(self, entry: Entry, first_from: Sequence[Contact] = ()) -> Video:
        """`first_from` are boxes to spare the server with, when there is no hurry."""
        video = await self.held(entry.id)
        if video and video.manifest.revision >= entry.revision and video.id not in self._outdated:
            return video
        try:
            manifest, signed = await self._obtain(
                AskManifest(entry.id),
                lambda data: (self._open(entry.id, entry.revision, data, self._publisher), data),
                first_from,
            )
        except UnavailableError:
            if video := await self.held(entry.id):
                return video  # only its title, subtitles or signature are out of date
            raise
        video = self._adopt(manifest, signed)
        if video.shelf.disk_bytes:
            self._tasks.spawn(self._save(video, {}))
        return video

    async def attachment(
        self, video: Video, name: str, *, ask_others: bool, first_from: Sequence[Contact] = ()
    ) -> bytes:
        described = next((each for each in video.manifest.attachments if each.name == name), None)
        if described is None:
            raise UnavailableError("This video has no such attachment.")
        file = formats.attachment_name(name)
        stored = await self._store.read_file(video.shelf, file)
        if stored is not None and described.matches(stored):
            return stored
        if not ask_others:
            raise UnavailableError("This box does not have that attachment.")

        def checked(data: bytes) -> bytes:
            if not described.matches(data):
                raise FormatError("The attachment is not the one that was published.")
            return data

        data = await self._obtain(AskAttachment(video.id, name), checked, first_from)
        await asyncio.shield(self._tasks.spawn(self._save(video, {file: data})))
        return data

    async def _save(self, video: Video, files: dict[str, bytes]) -> None:
        video.users += 1
        try:
            if await video.save_manifest():
                for name, data in files.items():
                    await self._store.write_file(video.shelf, name, [data])
        finally:
            video.users -= 1

    def _start_repair(self, video: bytes) -> None:
        if video not in self._repairing:
            self._repairing.add(video)
            self._tasks.spawn(self._repair(video))

    async def _repair(self, video: bytes) -> None:
        """Without its manifest, what the box stores of a video is of no use to anybody."""
        try:
            with suppress(UnavailableError):
                found = await self._obtain(
                    AskManifest(video),
                    lambda data: (self._open(video, 0, data, self._publisher), data),
                )
                if video in self._store.space.shelves:
                    await self._save(self._adopt(*found), {})
        finally:
            self._repairing.remove(video)

    def _open(self, video: bytes, revision: int, signed: bytes, key: Verifier) -> Manifest:
        manifest = open_manifest(signed, key)
        if manifest.id != video or manifest.revision < revision:
            raise FormatError("The manifest is another video's, or out of date.")
        return manifest

    def _adopt(self, manifest: Manifest, signed: bytes) -> Video:
        publisher = self._publisher
        is_current = not publisher.past or is_signed_manifest(signed, publisher)
        if is_current and manifest.id in self._outdated:
            self._supersede(self._videos[manifest.id], manifest, signed)
        video = self._videos.pop(manifest.id, None)
        if video is None:
            video = Video(self._runtime, self._store, manifest, signed)
            video.shelf.users += 1
            if not is_current:
                self._outdated.add(video.id)
        elif is_current and manifest.revision > video.manifest.revision:
            video.manifest, video.signed_manifest = manifest, signed
        for idle in [each for each in self._videos.values() if not each.users][:-_IDLE_VIDEOS]:
            self.forget(idle)
        self._videos[manifest.id] = video
        return video

    def _supersede(self, video: Video, manifest: Manifest, signed: bytes) -> None:
        """The old key may have been a thief's, so nothing that it signed has the last word."""
        self._outdated.remove(video.id)
        if (video.manifest.hash_root, video.geometry) == (manifest.hash_root, manifest.geometry):
            video.manifest, video.signed_manifest = manifest, signed
            video.shelf.revision_on_disk = 0  # so that it is written again
        else:
            self._drop_forged(video.shelf)

    async def _obtain(
        self,
        question: AskManifest | AskAttachment,
        check: Callable[[bytes], T],
        first_from: Sequence[Contact] = (),
    ) -> T:
        """Ask the server, and boxes too if it fails or is slow. The first true answer counts."""
        tasks = Tasks()
        found: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        problem = "The server does not answer."

        async def ask(link: Link) -> None:
            answer = check((await link.ask(question, Document, _ANSWER_SECONDS)).data)
            if not found.done():
                found.set_result(answer)

        async def ask_server() -> None:
            nonlocal problem
            # A link can be dead without anybody knowing, as when the server lost power.
            for _ in range(2):
                link = None
                try:
                    link = await self._servers.connect(question.video)
                    link.probe(_PROBE_SECONDS)
                    await ask(link)
                except BoxnetError as error:
                    problem = str(error)
                if found.done() or link is None or link.is_open:
                    return

        async def ask_box(contact: Contact) -> None:
            with suppress(BoxnetError):
                if link := await self._peers.connect(contact):
                    await ask(link)

        async def ask_all() -> None:
            for contact in first_from[:_ASKED_FIRST]:
                await ask_box(contact)
                if found.done():
                    return
            asking = [tasks.spawn(ask_server())]
            await asyncio.wait(asking, timeout=_HEDGE_SECONDS)
            if not found.done():
                asking += [
                    tasks.spawn(ask_box(each)) for each in await self._holders(question.video)
                ]
                await asyncio.wait(asking)
            if not found.done():
                found.set_exception(UnavailableError(f"{problem} No box has this video either."))

        tasks.spawn(ask_all())
        try:
            return await found
        finally:
            tasks.cancel()

    async def _holders(self, video: bytes) -> list[Contact]:
        try:
            search = FindSources(video, 0, 0, [], [], [], short=True)
            sources = await self._tracker.ask(search, Sources, _ANSWER_SECONDS)
        except UnavailableError:
            return self._contacts.newest_first()
        return sources.contacts[:_ASKED_BOXES]
