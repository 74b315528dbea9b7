"""Why browsers will not play a file as it is. Small, since every `publish` asks."""

from pathlib import Path

from boxnet.errors import BoxnetError
from server.publishing.probe import open_video
from server.publishing.subtitles.embedded import codec_of

_CONTAINERS = {"avi": "AVI", "mpegts": "MPEG-TS", "mpeg": "MPEG-PS", "ogg": "Ogg"}  # none plays
_PICTURES = ("h264", "vp8", "vp9", "av1")
_SOUNDS = ("aac", "mp3", "opus", "vorbis", "flac")


def obstacle(path: Path) -> str | None:
    """In a few words, or None if the usual browsers play it."""
    try:
        with open_video(path) as (container, video):
            if name := _CONTAINERS.get(container.format.name):
                return f"{name} file"
            picture = codec_of(video)
            if picture not in _PICTURES:
                return f"{picture or 'unknown'} picture"
            if picture == "h264" and video.codec_context.pix_fmt not in ("yuv420p", "yuvj420p"):
                return f"h264 picture in {video.codec_context.pix_fmt}"
            sounds = (codec_of(each) or "unknown" for each in container.streams.audio)
            return next((f"{each} sound" for each in sounds if each not in _SOUNDS), None)
    except (BoxnetError, OSError):
        return None  # It was read a moment ago, and this is only advice.
