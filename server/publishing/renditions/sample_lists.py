"""Copying a rendition's lists of samples out of its fragments, into attachments."""

from collections.abc import Iterator
from pathlib import Path

from boxnet import limits
from boxnet.media.manifest import Attachment
from boxnet.media.mp4 import ListedSample, samples_in
from boxnet.media.renditions import Fragments
from boxnet.media.samples import SAMPLES, Samples


def sample_lists(path: Path, fragments: Fragments) -> dict[Attachment, bytes]:
    lists = (each.to_bytes() for each in _read(path, fragments))
    return {
        Attachment.describe(data, f"{SAMPLES}.{number}", "samples"): data
        for number, data in enumerate(lists)
    }


def _read(path: Path, fragments: Fragments) -> Iterator[Samples]:
    offset, count = len(fragments.header), 0
    runs: list[list[ListedSample]] = []
    with path.open("rb") as file:
        for size in fragments.sizes:
            file.seek(offset)
            head = file.read(4)
            run = samples_in(head + file.read(int.from_bytes(head) - 4))
            if count + len(run) > limits.MAX_LISTED_SAMPLES:
                yield _joined(runs)
                runs, count = [], 0
            runs.append(run)
            offset, count = offset + size, count + len(run)
    yield _joined(runs)


def _joined(runs: list[list[ListedSample]]) -> Samples:
    _, ticks, delays, sizes, keyframes = zip(*(each for run in runs for each in run), strict=True)
    return Samples(ticks[-1], list(map(len, runs)), sizes, delays, keyframes)
