"""A file's packets on one clock that starts at zero, as a player would show them."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

from server.publishing.probe import JUMP_SECONDS, SCATTERING_DEMUXERS, packets_of

_BACKWARD_SECONDS = 1.0
_KEPT_OFFSETS = 4  # Streams reach a jump one after another, and one bad timestamp is two jumps.


def timed_packets(
    container: InputContainer, streams: Sequence[Stream], skipped_seconds: float = 0.0
) -> Iterator["av.Packet[Any]"]:
    """With their timestamps rewritten. Zero is `skipped_seconds` after the file's start."""
    may_jump = container.format.name in SCATTERING_DEMUXERS
    start = (container.start_time or 0) / av.time_base
    clock = _Clock(-start if may_jump else -max(start, 0), may_jump)
    for packet in packets_of(container, streams):
        if not packet.size:
            continue
        stamp = packet.pts if packet.dts is None else packet.dts
        if stamp is not None:
            tick = float(packet.time_base)
            offset = clock.offset(packet.stream.index, stamp * tick, (packet.duration or 0) * tick)
            shift = round((offset - skipped_seconds) / tick)
            packet.pts = None if packet.pts is None else packet.pts + shift
            packet.dts = None if packet.dts is None else packet.dts + shift
        yield packet


class _Clock:
    """Closes the jumps in a recording's timestamps, by the same amount in every stream."""

    def __init__(self, offset: float, may_jump: bool) -> None:
        self._may_jump = may_jump
        self._offsets = deque([offset], _KEPT_OFFSETS)
        self._ends: dict[int, float] = {}  # by stream

    def offset(self, stream: int, stamp: float, seconds: float) -> float:
        if not self._may_jump:
            return self._offsets[0]
        # A stream may pause while the others go on, which is no jump.
        furthest = max(self._ends.values(), default=0.0)
        own = self._ends.get(stream, furthest - JUMP_SECONDS)
        earliest, latest = own - _BACKWARD_SECONDS, furthest + JUMP_SECONDS
        if fitting := [each for each in self._offsets if earliest < stamp + each < latest]:
            offset = min(
                fitting, key=lambda by: min(abs(stamp + by - at) for at in (own, furthest))
            )
        else:
            offset = furthest - stamp
            self._offsets.append(offset)
        self._ends[stream] = stamp + offset + seconds
        return offset
