"""The openings that a box keeps, so that likely titles start at once.

They are ordinary segments of the playback cache, which eviction passes over. So a title that was
watched has its opening for nothing, and nothing is stored about them: the tracker names them anew.
"""

from collections.abc import Callable
from contextlib import suppress

from boxnet import bits, limits
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.content.video import Video
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.directory import Directory
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Entry
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.media.renditions import FRAGMENTS
from boxnet.policy import openings
from boxnet.policy.adaptive import rungs
from boxnet.policy.openings import Opening
from boxnet.store import formats
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.wire.messages import AskLikely, Likely
from boxnet.wire.tracker_link import TrackerLink

_NEXT_EPISODES = 4  # remembered, for a household with several series on the go
_LENGTHS = (0.0, openings.SHORT_SECONDS, openings.LONG_SECONDS)


class Openings:
    def __init__(
        self,
        settings: BoxSettings,
        store: Store,
        tracker: TrackerLink,
        directory: Directory,
        videos: OpenVideos,
        line_rate: Callable[[], float],
    ) -> None:
        self.chosen: list[Opening] = []
        self.likely: list[bytes] = []
        self._settings = settings
        self._store = store
        self._tracker = tracker
        self._directory = directory
        self._videos = videos
        self._line_rate = line_rate
        self._next_episodes: list[bytes] = []  # the latest first
        # By video and seconds: its segments and its size on the disk, once its manifest was seen.
        self._measured: dict[tuple[bytes, float], tuple[int, int]] = {}

    async def ask_likely(self) -> None:
        with suppress(BoxnetError):  # a tracker of release 1 knows of none
            answer = await self._tracker.ask(AskLikely(), Likely, limits.ANSWER_SECONDS)
            self.likely = list(dict.fromkeys(answer.titles))

    def expect(self, episode: bytes) -> None:
        self._next_episodes = list(dict.fromkeys([episode, *self._next_episodes]))[:_NEXT_EPISODES]

    async def review(self) -> None:
        """Choose again, knowing the true size of all that the disk has a manifest of."""
        titles = self._titles()
        wanted = {each.id for title in titles for each in title.carried()}
        self._measured = {key: each for key, each in self._measured.items() if key[0] in wanted}
        for id in sorted(wanted & self._store.space.shelves.keys()):
            if (id, 0.0) not in self._measured and (video := await self._videos.held(id)):
                self._measure(video)
        self._choose()

    def admit(self, video: Video) -> int:
        """The segments to keep of a video whose manifest has come. It may prove too large."""
        if (video.id, 0.0) not in self._measured:
            self._measure(video)
            self._choose()
        return self._store.space.openings.get(video.id, 0)

    def is_unmeasured(self, video: bytes) -> bool:
        """Whether it is chosen, and has nothing spared until the next review."""
        return video in self._store.space.openings and (video, 0.0) not in self._measured

    @property
    def is_complete(self) -> bool:
        """The list of likely titles may come before the catalog that has them, or outlive them."""
        directory = self._directory
        is_known = directory.is_current or all(
            id in directory.catalog.entries for id in self.likely
        )
        return is_known and not self.lacking()

    def lacking(self) -> list[Opening]:
        return [each for each in self.chosen if not self._is_here(each)]

    def is_rendition(self, video: bytes) -> bool:
        return video in self._directory.catalog.titles_of_renditions

    def _titles(self) -> list[Entry]:
        entries = self._directory.catalog.entries
        ids = dict.fromkeys(self._next_episodes + self.likely) if self.likely else {}
        return [entries[id] for id in ids if id in entries]

    def _choose(self) -> None:
        space = self._store.space
        kept = [each.entry.id for each in self.chosen if self._is_here(each)]
        room_bytes = self._settings.opening_bytes
        self.chosen = openings.choose(self._titles(), self._rung, self._size, kept, room_bytes)
        for entry, seconds in self.chosen:
            if not seconds and (shelf := space.shelves.get(entry.id)):
                self._drop_rung(shelf)
        space.openings = {
            entry.id: self._measured.get((entry.id, seconds), (0, 0))[0]
            for entry, seconds in self.chosen
        }

    def _drop_rung(self, shelf: Shelf) -> None:
        """With its opening here, a player would start on it without trying the line."""
        opening = self._store.space.openings.get(shelf.video, 0)
        if not (shelf.cached & ~opening or shelf.wanted):
            names = [formats.segment_name(each) for each in bits.members(shelf.on_disk)]
            self._store.space.delete(shelf, names)

    def _rung(self, title: Entry) -> int:
        """The one that a player would start on, if boxes held them all."""
        assert title.renditions
        sound = sum(each.size / each.duration for each in title.renditions.sound[:1])
        rates = [each.size / each.duration + sound for each in title.renditions.rungs]
        options = [rungs.Option(rate, 0.0) for rate in rates]
        situation = rungs.Situation(options, -1, self._line_rate(), server_troubled=False)
        return rungs.choose(situation, set(range(len(options))))

    def _size(self, opening: Opening) -> int:
        return self._measured.get((opening.entry.id, opening.seconds), (0, opening.stop))[1]

    def _measure(self, video: Video) -> None:
        geometry, attachments = video.geometry, video.manifest.attachments
        documents = len(video.signed_manifest)
        documents += sum(each.size for each in attachments if each.name == FRAGMENTS)
        hashes = geometry.segment_blocks * formats.run_header_bytes(geometry, 0)
        for seconds in _LENGTHS:
            segments = openings.segments(video.manifest, seconds)
            pages = len({each // PAGE_SEGMENTS for each in bits.members(segments)})
            size = segments.bit_count() * formats.segment_file_bytes(geometry) + pages * hashes
            self._measured[video.id, seconds] = segments, size + documents

    def _is_here(self, opening: Opening) -> bool:
        entry = opening.entry
        shelf = self._store.space.shelves.get(entry.id)
        measured = self._measured.get((entry.id, opening.seconds))
        if shelf is None or measured is None or shelf.revision_on_disk < entry.revision:
            return False
        has_list = formats.attachment_name(FRAGMENTS) in shelf.other_files
        return not measured[0] & ~shelf.cached and (has_list or not self.is_rendition(entry.id))
