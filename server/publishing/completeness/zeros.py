"""The long runs of zeros in a file. `holes` tells which of them are damage."""

from bisect import bisect_right
from operator import itemgetter

from boxnet.limits import KIB, MIB
from server.publishing.completeness.containers import RawFile

MIN_RUN_BYTES = 4 * KIB  # a disk's block; downloaders work in larger pieces
_ZEROS = bytes(MIN_RUN_BYTES)

Run = tuple[int, int]  # its start, and the offset after its end


class ZeroRuns:
    """Reads only as far as it is asked, so as to share the disk's cache with the demuxer."""

    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._runs: list[Run] = []
        self._scanned = 0  # every run that starts before here is known, to its end

    def all(self) -> list[Run]:
        return self.between(0, self._raw.size)

    def between(self, start: int, stop: int) -> list[Run]:
        """Those that overlap the range."""
        while self._scanned < min(stop, self._raw.size):
            self._scan()
        if not self._runs:
            return []
        first = bisect_right(self._runs, start, key=itemgetter(1))
        return self._runs[first : bisect_right(self._runs, stop - 1, key=itemgetter(0))]

    def _scan(self) -> None:
        base = self._scanned
        chunk, searched = self._raw.read(base, MIB + MIN_RUN_BYTES), 0
        while (found := chunk.find(_ZEROS, searched)) >= 0:
            end = self._end_of_zeros(base + found)
            self._runs.append((base + found, end))
            searched = end - base
        self._scanned = base + max(searched, MIB)

    def _end_of_zeros(self, offset: int) -> int:
        step = 4 * MIN_RUN_BYTES
        while (data := self._raw.read(offset, step)) == bytes(step):
            offset, step = offset + step, min(2 * step, MIB)
        return offset + len(data) - len(data.lstrip(b"\0"))
