"""What playlists and boxes are told about a rendition, from its fragments."""

from itertools import accumulate
from math import ceil

from boxnet.limits import MAX_TIME_INDEX_POINTS
from boxnet.media.renditions import Fragments
from boxnet.media.time_index import TimeIndex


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
