"""Which openings a box keeps, and which bytes of a video are its opening."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from boxnet import bits
from boxnet.media.catalog import Entry
from boxnet.media.manifest import Manifest

SHORT_SECONDS = 2.0  # a second to start with, and another to find sources in
LONG_SECONDS = 6.0  # enough for a lossy line, a crowded server, or a step down to a lower rung
# What only some viewings gain from ranks as if its title were this many times less likely.
_LONG_RANK = 8
_ORIGINAL_RANK = 2  # of a title with renditions, which browsers play instead
_KEPT_RANK = 0.7  # so that titles about equally likely do not keep changing places
_TRANSPORT_TAIL_BYTES = 250_000  # in which FFmpeg looks for the duration


class Opening(NamedTuple):
    entry: Entry
    seconds: float  # 0: only its manifest and its list of fragments

    @property
    def stop(self) -> int:
        """Where it would end at a constant bitrate, which takes no manifest to tell."""
        return int(self.entry.size * min(1.0, self.seconds / self.entry.duration))


def segments(manifest: Manifest, seconds: float) -> int:
    """The header and the first seconds, and an index at the end, which a player reads first."""
    if not seconds:
        return 0
    geometry, index = manifest.geometry, manifest.time_index
    head_stop = -(-index.offset_at(seconds) // geometry.segment_bytes)
    # The time index is flat over what follows the last packet.
    (tail, last_seconds), (size, end_seconds) = index.points[-2:]
    if last_seconds != end_seconds:
        tail = size
    if manifest.media_type == "video/mp2t":
        tail = max(0, size - _TRANSPORT_TAIL_BYTES)
    tail_start = tail // geometry.segment_bytes if tail < size else geometry.segments
    return bits.span(0, max(1, head_stop)) | bits.span(tail_start, geometry.segments)


def choose(
    titles: Sequence[Entry],
    rung_of: Callable[[Entry], int],
    size_of: Callable[[Opening], int],
    kept: Iterable[bytes],
    room_bytes: int,
) -> list[Opening]:
    """Those that fit, the most valuable first. `titles` are the likeliest first."""
    steps: list[tuple[float, list[Opening]]] = []
    had = set(kept)
    for place, title in enumerate(titles, 1):
        original, *renditions = title.carried()
        rank = place * (_KEPT_RANK if any(each.id in had for each in title.carried()) else 1)
        if title.renditions:
            steps.append(
                (rank, _of_renditions(renditions, len(title.renditions.rungs), rung_of(title)))
            )
            rank *= _ORIGINAL_RANK
        steps.append((rank, [Opening(original, SHORT_SECONDS)]))
        steps.append((rank * _LONG_RANK, [Opening(original, LONG_SECONDS)]))
    chosen: dict[bytes, Opening] = {}
    for _, step in sorted(steps, key=lambda step: step[0]):
        before = [chosen[each.entry.id] for each in step if each.entry.id in chosen]
        more_bytes = sum(map(size_of, step)) - sum(map(size_of, before))
        if more_bytes <= room_bytes:
            room_bytes -= more_bytes
            chosen |= {each.entry.id: each for each in step}
    return list(chosen.values())


def _of_renditions(renditions: Sequence[Entry], rungs: int, rung: int) -> list[Opening]:
    """A player's start reads the lists of every rung and of the first sound, and plays two."""
    return [
        Opening(each, LONG_SECONDS if number in (rung, rungs) else 0)
        for number, each in enumerate(renditions[: rungs + 1])
    ]
