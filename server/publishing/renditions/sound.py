"""From a sound track's packets to stereo AAC that keeps in step with the picture."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import langcodes
from av.audio.frame import AudioFrame
from av.audio.stream import AudioStream

from server.publishing.renditions.filters import Chain, Filter
from server.publishing.renditions.mp4 import Header, Sample, TrackFile
from server.publishing.renditions.survey import SoundSource

CHANNELS = 2
BITS_PER_SECOND = 128_000
_RATE = 48_000
_PACKET_SAMPLES = 1024  # The first packet only primes the decoder.
_FORMAT = {"sample_fmts": "fltp", "sample_rates": str(_RATE), "channel_layouts": "stereo"}
# Players count samples and ignore timestamps, so gaps are filled and overlaps cut. A small error
# may be only a rounded timestamp, and has to last before it is believed.
_SURE_SECONDS = 0.1
_DOUBTED_SECONDS = 0.015
_DOUBTED_FRAMES = 20


class SoundTrack:
    """It starts at zero, with silence wherever the source has nothing."""

    def __init__(
        self,
        path: Path,
        comment: str,
        source: SoundSource,
        stream: AudioStream,
        cuts: Iterable[Fraction],
        seconds: float,
    ) -> None:
        """`cuts` are the times at which the picture's fragments start."""
        self.damaged_packets = 0
        self._decoder, self._tick = stream.codec_context, float(stream.time_base or 0)
        self._header = header = Header(comment, _RATE)
        written = header.output.add_stream("aac", _RATE)
        written.metadata["language"] = langcodes.get(source.language or "und").to_alpha3()
        self._encoder = encoder = written.codec_context
        encoder.layout, encoder.bit_rate = "stereo", BITS_PER_SECOND
        encoder.time_base = Fraction(1, _RATE)
        self._file = TrackFile(path, header.to_bytes(_PACKET_SAMPLES), _PACKET_SAMPLES)
        self._cuts = frozenset(round(each * _RATE / _PACKET_SAMPLES) for each in cuts)
        self._packets = 0
        self._chain: Chain[AudioFrame] | None = None
        self._kind: tuple[object, ...] = ()
        self._length = round(seconds * _RATE)  # in samples, as are the next two
        self._written = 0
        self._surplus = 0  # still to be cut
        self._reached: float | None = None  # the time at which the next frame would follow on
        self._doubts = 0

    def add(self, packet: "av.Packet[Any] | None") -> None:
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError:
            self.damaged_packets += 1
            return
        for frame in frames:
            kind = frame.format.name, frame.layout.name, frame.sample_rate
            if kind != self._kind:  # A broadcast changes between programmes.
                self._filter(None)
                self._chain, self._kind = Chain(frame, _filters(frame)), kind
            self._keep_in_step(frame)
            self._filter(frame)

    def finish(self) -> None:
        self.add(None)
        self._filter(None)
        self._write_silence(self._length)
        self._encode(None)
        self._file.cut()

    def close(self) -> None:
        self._header.output.close()

    def _keep_in_step(self, frame: AudioFrame) -> None:
        reached = self._reached or 0.0
        late = 0.0 if frame.pts is None else frame.pts * self._tick - reached
        self._doubts = self._doubts + 1 if abs(late) > _DOUBTED_SECONDS else 0
        if self._reached is None or abs(late) > _SURE_SECONDS or self._doubts > _DOUBTED_FRAMES:
            reached, self._doubts = reached + late, 0
            self._surplus -= round(late * _RATE)
            self._write_silence(-self._surplus)
            self._surplus = max(self._surplus, 0)
        self._reached = reached + frame.samples / frame.sample_rate

    def _filter(self, frame: AudioFrame | None) -> None:
        for filtered in self._chain.run(frame) if self._chain else ():
            cut = min(self._surplus, filtered.samples)
            self._surplus -= cut
            kept = min(filtered.samples - cut, self._length - self._written)
            if kept == filtered.samples:
                self._write(filtered)
            elif kept:
                samples = filtered.to_ndarray()[:, cut : cut + kept].copy()
                self._write(AudioFrame.from_ndarray(samples, "fltp", "stereo"))

    def _write_silence(self, samples: int) -> None:
        until = min(self._written + samples, self._length)
        while self._written < until:
            frame = AudioFrame("fltp", "stereo", min(until - self._written, _RATE))
            for plane in frame.planes:
                plane.update(bytes(plane.buffer_size))
            self._write(frame)

    def _write(self, frame: AudioFrame) -> None:
        frame.sample_rate, frame.time_base, frame.pts = _RATE, Fraction(1, _RATE), self._written
        self._written += frame.samples
        self._encode(frame)

    def _encode(self, frame: AudioFrame | None) -> None:
        for packet in self._encoder.encode(frame):
            if self._packets in self._cuts:
                self._file.cut()
            self._file.add(Sample(bytes(packet)))
            self._packets += 1


def _filters(frame: AudioFrame) -> list[Filter]:
    filters: list[Filter] = [("aresample", {"internal_sample_fmt": "fltp"}), ("aformat", _FORMAT)]
    if frame.layout.nb_channels > CHANNELS:
        # Speech stays as loud as it was, and only the peaks of the sum are held down.
        filters += [("alimiter", {"level": "0", "latency": "1"}), ("aformat", _FORMAT)]
    return filters
