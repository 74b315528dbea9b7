"""Copying a rendition's lists of samples out of its fragments, into attachments."""

import struct
from collections.abc import Iterator
from pathlib import Path

from boxnet import limits
from boxnet.media.manifest import Attachment
from boxnet.media.mp4 import find, number_at
from boxnet.media.renditions import Fragments
from boxnet.media.samples import SAMPLES, Samples

_DURATION_AT, _ROWS_AT = 8, 12  # in the tfhd and the trun that `TrackFile` writes
_NO_KEYFRAME = 0x10000


def sample_lists(path: Path, fragments: Fragments) -> dict[Attachment, bytes]:
    lists = (each.to_bytes() for each in _read(path, fragments))
    return {
        Attachment.describe(data, f"{SAMPLES}.{number}", "samples"): data
        for number, data in enumerate(lists)
    }


def _read(path: Path, fragments: Fragments) -> Iterator[Samples]:
    offset, ticks = len(fragments.header), 0
    runs: list[list[tuple[int, ...]]] = []
    count = 0
    with path.open("rb") as file:
        for size in fragments.sizes:
            file.seek(offset)
            head = file.read(4)
            track = find(head + file.read(int.from_bytes(head) - 4), b"moof", b"traf")
            rows = list(struct.iter_unpack(">III", find(track, b"trun")[_ROWS_AT:]))
            if count + len(rows) > limits.MAX_LISTED_SAMPLES:
                yield _joined(ticks, runs)
                runs, count = [], 0
            ticks = number_at(find(track, b"tfhd"), _DURATION_AT)
            runs.append(rows)
            offset, count = offset + size, count + len(rows)
    yield _joined(ticks, runs)


def _joined(ticks: int, runs: list[list[tuple[int, ...]]]) -> Samples:
    sizes, flags, delays = zip(*(row for rows in runs for row in rows), strict=True)
    keyframes = [int(not each & _NO_KEYFRAME) for each in flags]
    return Samples(ticks, list(map(len, runs)), sizes, delays, keyframes)
