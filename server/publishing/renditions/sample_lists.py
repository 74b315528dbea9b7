"""Copying a rendition's lists of samples out of its fragments, into attachments."""

from array import array
from collections.abc import Iterator
from pathlib import Path

from boxnet import limits
from boxnet.media.manifest import Attachment
from boxnet.media.mp4 import samples_in
from boxnet.media.renditions import Fragments
from boxnet.media.samples import SAMPLES, Samples


def sample_lists(path: Path, fragments: Fragments) -> dict[Attachment, bytes]:
    lists = (each.to_bytes() for each in _read(path, fragments))
    return {
        Attachment.describe(data, f"{SAMPLES}.{number}", "samples"): data
        for number, data in enumerate(lists)
    }


def _read(path: Path, fragments: Fragments) -> Iterator[Samples]:
    """Into arrays, since an object for each sample would take tens of megabytes."""
    offset, ticks = len(fragments.header), 0
    counts, sizes, delays, keyframes = (array("I") for _ in range(4))
    with path.open("rb") as file:
        for size in fragments.sizes:
            file.seek(offset)
            head = file.read(4)
            run = samples_in(head + file.read(int.from_bytes(head) - 4))
            if len(sizes) + len(run) > limits.MAX_LISTED_SAMPLES:
                yield Samples(ticks, counts, sizes, delays, keyframes)
                counts, sizes, delays, keyframes = (array("I") for _ in range(4))
            counts.append(len(run))
            sizes.extend(each.size for each in run)
            delays.extend(each.delay_ticks for each in run)
            keyframes.extend(each.is_keyframe for each in run)
            offset, ticks = offset + size, run[-1].ticks
    yield Samples(ticks, counts, sizes, delays, keyframes)
