"""One pass over a file that writes all the renditions that are wanted of it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, cast

import av
from av.audio.stream import AudioStream

from server.publishing.probe import open_video
from server.publishing.renditions.ladder import Step
from server.publishing.renditions.mp4 import whole_fragments
from server.publishing.renditions.picture import Picture
from server.publishing.renditions.rungs import CopiedRung, EncodedRung, Timing
from server.publishing.renditions.sound import SoundTrack
from server.publishing.renditions.survey import SoundSource, Survey
from server.publishing.renditions.timeline import timed_packets
from server.publishing.renditions.workers import Crew, Stage

Part = Step | SoundSource

_WAITING_FRAMES = 4
_WAITING_PACKETS = 32


def convert(
    path: Path,
    survey: Survey,
    top: Step,
    wanted: Mapping[Part, Path],
    comment: str,
    advance: Callable[[float], None],
) -> int:
    """Go on from what the wanted files hold. Returns how many packets could not be decoded.

    `advance` is told the seconds of the video that are done.
    """
    with open_video(path) as (container, video), ExitStack() as writers, closing(Crew()) as crew:
        timing = Timing.of(survey.rate, survey.frames, survey.copy if top.is_copy else None)
        encoded = [part for part in wanted if isinstance(part, Step) and not part.is_copy]
        # Sound and a copied picture are quick to do again.
        kept = min((whole_fragments(wanted[step]) for step in encoded), default=0)
        start, colours = timing.keyframes[kept], survey.colours.shown

        decoders: list[Picture | SoundTrack] = []
        stages: list[tuple[int, Stage[av.Packet[Any]]]] = []  # with the stream that each takes
        if top.is_copy and top in wanted:
            stages.append((video.index, CopiedRung(wanted[top], comment, timing, video)))
        if encoded:
            rungs = (EncodedRung(wanted[s], comment, timing, s, colours, kept) for s in encoded)
            workers = [
                crew.start(writers.enter_context(closing(rung)), _WAITING_FRAMES) for rung in rungs
            ]
            folder = wanted[encoded[0]].parent
            decoders.append(Picture(video, survey, encoded[0], start, workers, folder))
            stages.append((video.index, crew.start(decoders[-1], _WAITING_PACKETS)))
        for part, target in wanted.items():
            if isinstance(part, SoundSource):
                stream = cast("AudioStream", container.streams[part.stream])
                cuts = (number / timing.rate for number in timing.keyframes)
                track = SoundTrack(target, comment, part, stream, cuts, survey.seconds)
                decoders.append(writers.enter_context(closing(track)))
                stages.append((part.stream, crew.start(decoders[-1], _WAITING_PACKETS)))

        done = float(start / survey.rate)
        # All of them, as in the survey, so that jumps are closed in the same way.
        streams = [video, *container.streams.audio]
        for packet in timed_packets(container, streams, survey.skipped_seconds):
            number = packet.stream.index
            if number == video.index and packet.dts is not None:
                done = max(done, packet.dts * float(packet.time_base))
                advance(min(done, survey.seconds))
            for taken, stage in stages:
                if taken == number:
                    stage.add(packet)
        for _, stage in stages:
            stage.finish()
        return sum(each.damaged_packets for each in decoders)
