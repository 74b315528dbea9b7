"""Where and when each fragment of a rendition lies."""

from array import array
from bisect import bisect_right
from itertools import accumulate

from boxnet.errors import FormatError
from boxnet.media.renditions import Fragments

_MICROSECONDS = 1_000_000


class Layout:
    def __init__(self, fragments: Fragments, size: int) -> None:
        """`size` is the file's."""
        sizes, microseconds = fragments.sizes, fragments.microseconds
        if len(sizes) != len(microseconds) or len(fragments.header) + sum(sizes) > size:
            raise FormatError("The list of fragments does not fit its rendition. Publish it again.")
        self.header = fragments.header
        self.longest_seconds = max(microseconds) / _MICROSECONDS
        self._offsets = array("q", accumulate(sizes, initial=len(self.header)))
        self._starts = array("d", (n / _MICROSECONDS for n in accumulate(microseconds, initial=0)))

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def offset(self, fragment: int) -> int:
        """Where it starts. Past the last, where that ends."""
        return self._offsets[min(fragment, len(self))]

    def seconds(self, fragment: int) -> float:
        """Likewise, when."""
        return self._starts[min(fragment, len(self))]

    def span(self, first: int, count: int = 1) -> range:
        return range(self.offset(first), self.offset(first + count))

    def duration(self, fragment: int) -> float:
        return self.seconds(fragment + 1) - self.seconds(fragment)

    def at_offset(self, offset: int) -> int:
        """The fragment that holds a byte, or their number if none follows."""
        return max(0, bisect_right(self._offsets, offset) - 1)

    def at_seconds(self, seconds: float) -> int:
        return max(0, bisect_right(self._starts, seconds) - 1)

    def bytes_per_second(self, first: int, count: int) -> float:
        seconds = self.seconds(first + count) - self.seconds(first)
        return len(self.span(first, count)) / seconds if seconds else 0.0
