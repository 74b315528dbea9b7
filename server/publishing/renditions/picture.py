"""From a picture's packets to upright, progressive SDR frames at a steady rate."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import av
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from boxnet.errors import BoxnetError
from server.publishing.renditions.filters import Chain, Filter
from server.publishing.renditions.ladder import Step
from server.publishing.renditions.survey import Shape, Survey
from server.publishing.renditions.workers import Stage

Numbered = tuple[int, VideoFrame]

# Of a frame's time. Over a half, so that rounded timestamps do not make frames skip and repeat.
_SLACK = 0.6
_TURNS: list[list[Filter]] = [
    [],
    [("transpose", {"dir": "clock"})],
    [("hflip", {}), ("vflip", {})],
    [("transpose", {"dir": "cclock"})],
]


class Picture:
    """Hands each rung every frame from number `start` to the survey's last, at the given size."""

    def __init__(
        self,
        stream: VideoStream,
        survey: Survey,
        size: Step,
        start: int,
        rungs: Sequence[Stage[Numbered]],
        folder: Path,
    ) -> None:
        self.damaged_packets = 0
        self._survey, self._size, self._folder = survey, size, folder
        self._decoder = stream.codec_context
        self._decoder.thread_type = "AUTO"
        self._tick, self._rate = float(stream.time_base or 0), float(survey.rate)
        self._pacer = _Pacer(start, survey.frames, rungs)
        # From the last keyframe but one, since frames after a keyframe may refer to some before.
        known = survey.keyframe_seconds
        earlier = bisect_right(known, start / self._rate) - 2
        self._skip_until = known[earlier] - survey.skipped_seconds - 0.001 if earlier > 0 else None
        # AVI says only when to decode, which is a few frames before a frame comes out.
        self._goes_by_decoding = stream.container.format.name == "avi"
        self._first_stamp: int | None = None
        self._lag: int | None = None
        self._place = -1.0  # of the last frame, in frames
        self._chain: Chain[VideoFrame] | None = None
        self._kind: tuple[object, ...] = ()
        self._is_interlaced = False
        self._places: deque[float] = deque()  # of the frames inside the chain

    def add(self, packet: "av.Packet[Any]") -> None:
        if self._skip_until is not None:
            stamp = packet.dts if packet.pts is None else packet.pts
            if not packet.is_keyframe or stamp is None or stamp * self._tick < self._skip_until:
                return
            self._skip_until = None
        if self._first_stamp is None:
            self._first_stamp = packet.dts
        self._decode(packet)

    def finish(self) -> None:
        self._decode(None)
        self._filter(None)
        self._pacer.finish()

    def _decode(self, packet: "av.Packet[Any] | None") -> None:
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError as error:
            if isinstance(error, MemoryError):
                raise
            self.damaged_packets += 1
            return
        for frame in frames:
            self._place = self._place_of(frame)
            self._is_interlaced |= bool(frame.interlaced_frame)
            kind = Shape.of(frame, self._decoder), frame.format.name, self._is_interlaced
            if kind != self._kind:  # A broadcast changes between programmes.
                self._filter(None)
                self._chain, self._kind = Chain(frame, self._filters(frame)), kind
            self._places.append(self._place)
            self._filter(frame)

    def _place_of(self, frame: VideoFrame) -> float:
        stamp = frame.pts
        if self._goes_by_decoding and (stamp := frame.dts) is not None:
            if self._lag is None:
                self._lag = stamp - (self._first_stamp or 0)
            stamp -= self._lag
        return self._place + 1 if stamp is None else stamp * self._tick * self._rate

    def _filter(self, frame: VideoFrame | None) -> None:
        for filtered in self._chain.run(frame) if self._chain else ():
            self._pacer.add(self._places.popleft(), filtered)
        if frame is None:
            self._places.clear()

    def _filters(self, frame: VideoFrame) -> list[Filter]:
        survey, (width, height, *_) = self._survey, self._size
        if survey.turn.quarters % 2:
            width, height = height, width
        filters: list[Filter] = []
        if self._is_interlaced:
            filters.append(("bwdif", {"mode": "send_frame", "deint": "interlaced"}))
        inner = self._inner_size(frame, width, height)
        filters += survey.colours.filters(frame, *inner, self._folder)
        if inner != (width, height):
            filters.append(("pad", {"w": str(width), "h": str(height), "x": "-1", "y": "-1"}))
        filters += [("vflip", {})] * survey.turn.is_mirrored
        return filters + _TURNS[survey.turn.quarters]

    def _inner_size(self, frame: VideoFrame, width: int, height: int) -> tuple[int, int]:
        """Smaller, if the picture has changed its shape since the start."""
        if (stored := Shape.of(frame, self._decoder)) == self._survey.stored:
            return width, height
        shape = float(stored.width * stored.pixel_aspect / stored.height)
        if abs(shape * height / width - 1) < 0.03:
            return width, height
        fitted = min(width, height * shape), min(height, width / shape)
        return max(round(fitted[0] / 2), 1) * 2, max(round(fitted[1] / 2), 1) * 2


class _Pacer:
    """Repeats frames across gaps and to both ends, and drops those that come too thick."""

    def __init__(self, start: int, end: int, rungs: Sequence[Stage[Numbered]]) -> None:
        self._next, self._end, self._rungs = start, end, rungs
        self._held: VideoFrame | None = None

    def add(self, place: float, frame: VideoFrame) -> None:
        while place - self._next > _SLACK and self._next < self._end:
            self._show(self._held or frame)
        if self._next - place <= _SLACK and self._next < self._end:
            self._show(frame)
        self._held = frame

    def finish(self) -> None:
        if self._held is None:
            raise BoxnetError("None of its frames could be decoded. Copy it again.")
        while self._next < self._end:
            self._show(self._held)
        for rung in self._rungs:
            rung.finish()

    def _show(self, frame: VideoFrame) -> None:
        for rung in self._rungs:
            rung.add((self._next, frame))
        self._next += 1
