"""Where everything lies in a joined file: a rung and its sound as the one MP4 that a set wants.

The file is an opening, groups, and a closing. A group merges at most one fragment of each track,
and is as long as they are together. The opening is padded, so that the file's size follows from
the catalog alone. A group's head is rewritten, and its rest is the picture's bytes as they are.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from blake3 import blake3

from boxnet import limits
from boxnet.dlna.files import mp4
from boxnet.errors import FormatError
from boxnet.media.catalog import Entry
from boxnet.media.renditions import Fragments, Rendition, Rung, Sound

_SPARE_BYTES = 512  # for the indexes' own headers, and what the merged header adds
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
        return min(int(self.rung.duration) + 2, _MOST_POINTS)

    @property
    def size(self) -> int:
        index_bytes = self.most_points * mp4.INDEX_BYTES_PER_POINT
        return sum(track.size for track in self.tracks) + index_bytes + _SPARE_BYTES


def joined_versions(entry: Entry) -> list[Joined]:
    """One for each rung, the best first."""
    if entry.renditions is None:
        return []
    sound = entry.renditions.sound[: limits.MAX_JOINED_SOUND_TRACKS]
    return [Joined(entry.id, rung, sound) for rung in reversed(entry.renditions.rungs)]


class Layout:
    """`lists` and `headers` have one item for each track, the picture first."""

    def __init__(
        self, joined: Joined, lists: Sequence[Fragments], headers: Sequence[bytes]
    ) -> None:
        times = [list(accumulate(each.microseconds, initial=0)) for each in lists]
        places = [list(accumulate(each.sizes, initial=len(each.header))) for each in lists]
        if list(map(len, times)) != list(map(len, places)):
            raise FormatError("The converted video's list of fragments is damaged.")
        steps = _interleave(times)
        # Where each group starts in each track, and then where the last one ends.
        self._cuts = [tuple(map(list.__getitem__, places, step)) for step in steps]

        timescale = mp4.timescale_of(headers[0])
        pictured = [n for n in range(len(steps) - 1) if steps[n][0] < steps[n + 1][0]]
        indexed = pictured[:: -(-len(pictured) // joined.most_points)]
        closing_bytes = len(mp4.closing_index([mp4.Point(0, 0)] * len(indexed), timescale))
        shift = joined.size - closing_bytes - sum(self._cuts[-1])
        self.starts = [shift + sum(cut) for cut in self._cuts]  # of each group, and of the closing

        points = [mp4.Point(self.starts[n], times[0][steps[n][0]]) for n in indexed]
        header = mp4.merge_headers(headers, max(each[-1] for each in times))
        index = mp4.opening_index(points, mp4.Point(self.starts[-1], times[0][-1]), timescale)
        if self.starts[0] > limits.MAX_JOINED_PART_BYTES:
            raise FormatError("The converted video's list of fragments leaves a part of it out.")
        self.opening = header + mp4.padding(self.starts[0] - len(header) - len(index)) + index
        self.closing = mp4.closing_index(points, timescale)

    def group_at(self, position: int) -> int:
        return bisect_right(self.starts, position) - 1

    def sizes(self, group: int) -> list[int]:
        """Of its fragment of each track; 0 where it has none."""
        return [stop - start for start, stop in zip(*self._cuts[group : group + 2], strict=True)]

    def head_sizes(self, group: int) -> list[int]:
        """How much of each of those goes into its head."""
        picture, *sound = self.sizes(group)
        return [min(picture, limits.MAX_MOOF_BYTES), *sound]

    def sources(self, start: int, stop: int) -> list[range]:
        """The bytes of each track that those of the file are made from."""
        firsts, ends = self._places(start, is_end=False), self._places(stop, is_end=True)
        return list(map(range, firsts, ends))

    def _places(self, position: int, *, is_end: bool) -> Sequence[int]:
        position = min(max(position, self.starts[0]), self.starts[-1])
        group = self.group_at(position)
        if position == self.starts[group]:
            return self._cuts[group]
        head_end = self.starts[group] + sum(self.head_sizes(group))
        if position < head_end and not is_end:
            return self._cuts[group]
        picture, *sound = self._cuts[group + 1]
        return [picture - (self.starts[group + 1] - max(position, head_end)), *sound]


def _interleave(times: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """How many fragments of each track come before each group, and before the end."""
    taken = [0] * len(times)
    steps = [tuple(taken)]
    while spans := {
        track: each[count : count + 2]
        for track, (each, count) in enumerate(zip(times, taken, strict=True))
        if count + 1 < len(each)
    }:
        middle = sum(min(map(tuple, spans.values()))) / 2  # of the fragment that starts first
        for track, (start, _) in spans.items():
            taken[track] += start < middle
        steps.append(tuple(taken))
    return steps
