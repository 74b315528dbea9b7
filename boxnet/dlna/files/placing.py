"""Where everything lies in a joined file: a rung and its sound as the one plain MP4 of a set.

The file is an opening with the index, then the tracks' bytes as they are, in pieces that take
turns, and then zeros. No index points to the fragments' own headers, so players pass over them.
The zeros make up a size that follows from the catalog alone.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import chain, pairwise
from math import ceil
from typing import NamedTuple

from blake3 import blake3

from boxnet import limits
from boxnet.dlna.files import mp4
from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.mp4 import damaged
from boxnet.media.renditions import Rendition, Rung, Sound
from boxnet.media.samples import Samples

_PIECE_SECONDS = 0.5  # with longer ones, players jump to and fro between picture and sound
# The most that the index takes.
_FRAME_BYTES = 16  # for its size, its delay, and being a keyframe
_SOUND_BYTES_PER_SECOND = 4 * 48  # the size of each of AAC's frames, at 48 kHz
_TRACK_BYTES_PER_SECOND = 20 * 3  # the offset and the count of each piece
_SPARE_SECONDS = 10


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
    def size(self) -> int:
        rate = _FRAME_BYTES * self.rung.frame_rate + _SOUND_BYTES_PER_SECOND * len(self.sound)
        rate += _TRACK_BYTES_PER_SECOND * len(self.tracks)
        index_bytes = ceil(rate * (self.rung.duration + _SPARE_SECONDS))
        return sum(track.size for track in self.tracks) + index_bytes


def joined_versions(entry: Entry) -> list[Joined]:
    """One for each rung, the best first."""
    if entry.renditions is None:
        return []
    sound = entry.renditions.sound[: limits.MAX_JOINED_SOUND_TRACKS]
    return [Joined(entry.id, rung, sound) for rung in reversed(entry.renditions.rungs)]


class _Piece(NamedTuple):
    seconds: float
    track: int
    start: int  # in its track
    samples_start: int  # later where it begins a fragment
    stop: int
    samples: int


class Placing:
    """`layouts` and `lists` have one item for each track, the picture first."""

    def __init__(
        self, joined: Joined, layouts: Sequence[Layout], lists: Sequence[Sequence[Samples]]
    ) -> None:
        samples = list(map(_in_one, lists))
        counts, offsets = [array("q") for _ in layouts], [array("q") for _ in layouts]
        # Of each piece: its track, where it starts there, and where it does after the opening.
        self._tracks, self._sources, self._starts = array("B"), array("q"), array("q", [0])
        for piece in merge(*map(_pieces, range(len(layouts)), layouts, samples)):
            counts[piece.track].append(piece.samples)
            offsets[piece.track].append(self._starts[-1] + piece.samples_start - piece.start)
            self._tracks.append(piece.track)
            self._sources.append(piece.start)
            self._starts.append(self._starts[-1] + piece.stop - piece.start)
        tracks = map(mp4.Track, (each.header for each in layouts), samples, counts, offsets)
        self.opening = mp4.opening(list(tracks), joined.rung.duration, joined.size)
        self.zeros_start = len(self.opening) + self._starts[-1]
        if self.zeros_start > joined.size:
            raise damaged()

    def turns(self, start: int, stop: int) -> Iterator[dict[int, range]]:
        """The pieces within these bytes of the file, as bytes of their tracks. Each dictionary
        holds as many in a row as are of different tracks.
        """
        start, stop = max(start - len(self.opening), 0), stop - len(self.opening)
        turn: dict[int, range] = {}
        for number in range(bisect_right(self._starts, start) - 1, len(self._tracks)):
            first, end = self._starts[number : number + 2]
            if first >= stop:
                break
            if self._tracks[number] in turn:
                yield turn
                turn = {}
            shift = self._sources[number] - first
            turn[self._tracks[number]] = range(max(first, start) + shift, min(end, stop) + shift)
        if turn:
            yield turn


def _in_one(lists: Sequence[Samples]) -> Samples:
    if not lists:
        raise damaged()
    ticks, *columns = zip(*lists, strict=True)
    return Samples(ticks[0], *(array("I", chain(*each)) for each in columns))


def _pieces(track: int, layout: Layout, samples: Samples) -> Iterator[_Piece]:
    if len(samples.counts) != len(layout):
        raise damaged()
    taken = 0
    for fragment, count in enumerate(samples.counts):
        sizes, taken = samples.sizes[taken : taken + count], taken + count
        span, seconds = layout.span(fragment), layout.duration(fragment)
        start, samples_start = span.start, span.stop - sum(sizes)
        if samples_start < start:
            raise damaged()
        pieces = min(max(round(seconds / _PIECE_SECONDS), 1), count)
        for first, end in pairwise(count * each // pieces for each in range(pieces + 1)):
            stop = samples_start + sum(sizes[first:end])
            at = layout.seconds(fragment) + seconds * first / count
            yield _Piece(at, track, start, samples_start, stop, end - first)
            start = samples_start = stop
