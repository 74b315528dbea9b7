"""A file's packets on one clock that starts at zero, as a player would show them."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

from server.publishing.probe import JUMP_SECONDS, SCATTERING_DEMUXERS, packets_of

_BACKWARD_SECONDS = 1.0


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
        self._latest = offset  # of the stream that jumped last
        self._offsets: dict[int, float] = {}
        self._ends: dict[int, float] = {}

    def offset(self, stream: int, stamp: float, seconds: float) -> float:
        if not self._may_jump:
            return self._latest
        # A stream may pause while the others go on, which is no jump.
        own, furthest = self._ends.get(stream, -inf), max(self._ends.values(), default=0.0)
        earliest = max(own - _BACKWARD_SECONDS, furthest - JUMP_SECONDS)
        for offset in (self._latest, self._offsets.get(stream, self._latest)):
            if earliest < stamp + offset < furthest + JUMP_SECONDS:
                break
        else:
            offset = self._latest = furthest - stamp
        self._offsets[stream], self._ends[stream] = offset, stamp + offset + seconds
        return offset
