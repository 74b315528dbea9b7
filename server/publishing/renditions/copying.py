"""Whether a picture can be a rung as it is, which loses nothing and takes no time."""

import re
from array import array
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import av
from av.video.stream import VideoStream

from server.publishing.renditions import h264

_PROFILES = ("Baseline", "Constrained Baseline", "Main", "High")
_HIGHEST_LEVEL = 42
_IDR, _PARAMETER_SETS = 5, (7, 8)  # kinds of H.264 unit
_SHORTEST_FRAGMENT_SECONDS = 1.5
_LONGEST_FRAGMENT_SECONDS = 6.05  # Apple's rules ask for 6, and longer ones are slow to start.
_MAX_REORDERED_FRAMES = 16


class Copy(NamedTuple):
    keyframes: Sequence[int]  # the numbers of the frames that start fragments
    delay: int  # frames by which decoding is ahead of showing
    bits_per_second: float


class CopyCheck:
    """It needs H.264 with steady frames, and frequent keyframes that depend on nothing before."""

    def __init__(self, stream: VideoStream) -> None:
        context = stream.codec_context
        self._setup = bytes(context.extradata or b"")
        self._rate = stream.guessed_rate
        self._is_fit = bool(self._rate and len(self._setup) > 8) and context.name == "h264"
        self._is_fit &= context.profile in _PROFILES
        # Rungs are spliced, so each must give its units' lengths in four bytes.
        self._is_fit = self._is_fit and (self._setup[0] != 1 or self._setup[4] & 3 == 3)
        self._first = 0.0
        self._frames = self._bytes = self._delay = 0
        self._unseen = 0  # the lowest frame number that has not come
        self._ahead: set[int] = set()
        self._keyframes = array("q")

    def add(self, packet: "av.Packet[Any]") -> None:
        self._is_fit = self._is_fit and self._fits(packet)

    def result(self, rate: Fraction) -> Copy | None:
        if not self._is_fit or self._ahead or rate != self._rate or self._level() > _HIGHEST_LEVEL:
            return None
        longest = max(b - a for a, b in pairwise([*self._keyframes, self._frames]))
        if longest / rate > _LONGEST_FRAGMENT_SECONDS:
            return None
        bits_per_second = float(8 * self._bytes * rate / self._frames)
        return Copy(self._keyframes, self._delay, bits_per_second)

    def _fits(self, packet: "av.Packet[Any]") -> bool:
        if packet.pts is None or packet.is_corrupt or packet.is_discard or not self._rate:
            return False
        seconds = packet.pts * float(packet.time_base)
        if not self._frames:
            self._first = seconds
        place = (seconds - self._first) * float(self._rate)
        number = round(place)
        if abs(place - number) > 0.4 or number < self._unseen or number in self._ahead:
            return False
        if packet.is_keyframe:
            if number != self._frames or not self._stands_alone(bytes(packet)):
                return False
            if (
                not number
                or number - self._keyframes[-1] >= _SHORTEST_FRAGMENT_SECONDS * self._rate
            ):
                self._keyframes.append(number)
        self._ahead.add(number)
        while self._unseen in self._ahead:
            self._ahead.remove(self._unseen)
            self._unseen += 1
        self._delay = max(self._delay, self._frames - number)
        self._frames += 1
        self._bytes += packet.size
        return bool(self._keyframes) and len(self._ahead) <= _MAX_REORDERED_FRAMES

    def _stands_alone(self, data: bytes) -> bool:
        for unit in h264.units(data, self._setup):
            kind = h264.kind_of(unit)
            if kind in _PARAMETER_SETS and unit.rstrip(b"\0") not in self._setup:
                return False
            if 1 <= kind <= _IDR:
                return kind == _IDR
        return False

    def _level(self) -> int:
        found = re.search(rb"\A\x01..(.)|\x00\x00\x01[\x27\x47\x67]..(.)", self._setup, re.DOTALL)
        return (found[1] or found[2])[0] if found else _HIGHEST_LEVEL + 1
