"""Where everything lies in a joined file: a rung and its sound as the one MP4 that a set wants.

The file is an opening, groups, and a closing. A group merges the nth fragment of each track,
and is as long as they are together. The opening is padded, so that the file's size follows from
the catalog alone.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from blake3 import blake3

from boxnet import limits
from boxnet.dlna.files import mp4
from boxnet.errors import FormatError
from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.mp4 import timescale_of
from boxnet.media.renditions import Rendition, Rung, Sound

_SPARE_BYTES = 256  # for the indexes' own headers, and what the merged header adds
_LEAST_FRAGMENT_SECONDS = 1.5  # with shorter ones, the indexes list only some
_MOST_POINTS = 65_535  # that a sidx holds


class Joined(NamedTuple):
    """What the catalog says of a joined file."""

    title: bytes
    rung: Rung
    sound: tuple[Sound, ...]

    @property
    def tracks(self) -> tuple[Rendition, ...]:
        return (self.rung, *self.sound)

    @property
    def id(self) -> bytes:
        return blake3(b"".join(track.id for track in self.tracks)).digest()

    @property
    def name(self) -> str:
        return self.id.hex()[:16]

    @property
    def most_points(self) -> int:
        return min(int(self.rung.duration / _LEAST_FRAGMENT_SECONDS) + 2, _MOST_POINTS)

    @property
    def index_bytes(self) -> int:
        return len(self.tracks) * (self.most_points * mp4.INDEX_BYTES_PER_POINT + _SPARE_BYTES)

    @property
    def size(self) -> int:
        return sum(track.size for track in self.tracks) + self.index_bytes


def joined_versions(entry: Entry) -> list[Joined]:
    """One for each rung, the best first."""
    if entry.renditions is None:
        return []
    sound = entry.renditions.sound[: limits.MAX_JOINED_SOUND_TRACKS]
    return [Joined(entry.id, rung, sound) for rung in reversed(entry.renditions.rungs)]


class Placing:
    def __init__(self, joined: Joined, layouts: Sequence[Layout]) -> None:
        """`layouts` has one for each track, the picture first."""
        self._layouts = layouts
        self.groups = max(map(len, layouts))
        indexed = [*range(0, self.groups, -(-self.groups // joined.most_points)), self.groups]
        clocks = [_clock(each, indexed) for each in layouts]
        closing_bytes = len(mp4.closing_index([0] * len(indexed), clocks))
        self._shift = joined.size - closing_bytes - self._in_tracks(self.groups)
        if self.start(0) > limits.MAX_JOINED_PART_BYTES + joined.index_bytes:
            raise FormatError("The list of fragments leaves much out. Publish the video again.")

        offsets = list(map(self.start, indexed))
        seconds = max(each.seconds(self.groups) for each in layouts)
        header = mp4.merge_headers([each.header for each in layouts], seconds)
        index = mp4.opening_index(offsets, clocks)
        self.opening = header + mp4.padding(offsets[0] - len(header) - len(index)) + index
        self.closing = mp4.closing_index(offsets, clocks)

    def start(self, group: int) -> int:
        """Past the last, where the closing starts."""
        return self._shift + self._in_tracks(group)

    def group_at(self, position: int) -> int:
        return bisect_right(range(self.groups), position, key=self.start) - 1

    def fragments(self, group: int) -> list[range]:
        """The bytes of each track that it is made from."""
        return [each.span(group) for each in self._layouts]

    def _in_tracks(self, group: int) -> int:
        return sum(each.offset(group) for each in self._layouts)


def _clock(layout: Layout, groups: Sequence[int]) -> mp4.Clock:
    timescale = timescale_of(layout.header)
    return mp4.Clock(timescale, [round(layout.seconds(group) * timescale) for group in groups])
