"""A chain of FFmpeg's filters."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Generic, TypeVar, cast

import av
from av.audio.frame import AudioFrame
from av.filter import Graph
from av.video.frame import VideoFrame

Filter = tuple[str, dict[str, str]]
F = TypeVar("F", VideoFrame, AudioFrame)


class Chain(Generic[F]):
    """For frames of the same kind as the one that it is built from."""

    def __init__(self, like: F, filters: Sequence[Filter]) -> None:
        self._graph = graph = Graph()
        source, sink = _ends(like)
        nodes = [graph.add(name, None, **options) for name, options in (source, *filters, sink)]
        graph.link_nodes(*nodes).configure()
        self._source, self._sink = nodes[0], nodes[-1]

    def run(self, frame: F | None) -> Iterator[F]:
        """None drains it."""
        self._source.push(frame)
        while True:
            try:
                yield cast("F", self._sink.pull())
            except (av.BlockingIOError, av.EOFError):
                return


def _ends(like: VideoFrame | AudioFrame) -> tuple[Filter, Filter]:
    if isinstance(like, AudioFrame):
        sound = {
            "sample_rate": str(like.sample_rate),
            "sample_fmt": like.format.name,
            "channel_layout": like.layout.name,
            "time_base": str(Fraction(1, like.sample_rate)),
        }
        return ("abuffer", sound), ("abuffersink", {})
    picture = {
        "video_size": f"{like.width}x{like.height}",
        "pix_fmt": like.format.name,
        "time_base": "1/1000",
        "pixel_aspect": "1/1",
        "colorspace": str(int(like.colorspace)),
        "range": str(int(like.color_range)),
    }
    return ("buffer", picture), ("buffersink", {})
