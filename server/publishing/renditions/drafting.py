"""Describing a finished file as a rendition, and as a video that the library can take."""

import time
from itertools import accumulate
from math import ceil
from pathlib import Path

from boxnet.coding import load_codec
from boxnet.limits import MAX_TIME_INDEX_POINTS
from boxnet.media.catalog import Entry
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import Attachment, Manifest
from boxnet.media.renditions import FRAGMENTS, Fragments, Rendition, Rung, Sound
from boxnet.media.time_index import TimeIndex
from server.publishing.content import Advance, copy_and_hash
from server.publishing.renditions import mp4
from server.publishing.renditions.conversion import Part
from server.publishing.renditions.ladder import Step
from server.publishing.renditions.sample_lists import sample_lists
from server.publishing.renditions.sound import CHANNELS
from server.publishing.renditions.survey import Survey
from server.publishing.writing.writer import Addition


def draft_rendition(
    title: Entry, part: Part, found: Survey, file: Path, draft: Path, advance: Advance
) -> tuple[Rendition, Addition]:
    size, duration = file.stat().st_size, round(found.seconds, 3)
    codec, fragments = mp4.describe(file)
    geometry, listing = geometry_for(size, duration), fragments.to_bytes()
    id, hash_root = copy_and_hash(file, draft, geometry, load_codec("auto"), advance)
    attachments = {Attachment.describe(listing, FRAGMENTS, "fragments"): listing}
    attachments |= sample_lists(file, fragments)
    manifest = Manifest(
        id=id,
        revision=max(int(time.time() * 1000), title.revision + 1),
        title=title.title,
        file_name=file.name,
        media_type="video/mp4" if isinstance(part, Step) else "audio/mp4",
        duration=duration,
        geometry=geometry,
        time_index=time_index(fragments),
        hash_root=hash_root,
        attachments=tuple(attachments),
    )
    common = id, manifest.revision, size, duration, codec, peak_bits_per_second(fragments)
    rendition = (
        Rung(*common, part.width, part.height, round(float(found.rate), 3))
        if isinstance(part, Step)
        else Sound(*common, CHANNELS, part.language, part.label)
    )
    return rendition, Addition(manifest, attachments, draft)


def peak_bits_per_second(fragments: Fragments) -> int:
    """RFC 8216: of any run of fragments that lasts 0.5 to 1.5 times the target duration."""
    sizes, lengths = fragments.sizes, fragments.microseconds
    target = max(int(max(lengths) / 1e6 + 0.5), 1) * 1e6
    peak = sum(sizes) / sum(lengths)
    for first in range(len(sizes)):
        size = length = 0
        for each in range(first, len(sizes)):
            size, length = size + sizes[each], length + lengths[each]
            if length > 1.5 * target:
                break
            # A playlist's target is that of its longest rendition, which may be another.
            if length >= 0.5 * min(target, 2e6):
                peak = max(peak, size / length)
    return ceil(8e6 * peak)


def time_index(fragments: Fragments) -> TimeIndex:
    """A point at the start of every fragment, or in a long film, of every few."""
    offsets = accumulate(fragments.sizes, initial=len(fragments.header))
    seconds = (each / 1e6 for each in accumulate(fragments.microseconds, initial=0))
    *starts, end = zip(offsets, seconds, strict=True)
    every = ceil(len(starts) / (MAX_TIME_INDEX_POINTS - 2))
    return TimeIndex([(0, 0.0), *starts[::every], end])
