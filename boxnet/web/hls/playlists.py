"""The text of HLS playlists, by RFC 8216 and Apple's authoring rules. Every link is relative."""

import math
import re
from collections.abc import Iterator, Sequence

from boxnet.media.layout import Layout
from boxnet.media.manifest import Attachment
from boxnet.media.renditions import Rendition, Renditions, Rung

PICTURE, SOUND, SUBTITLES = "picture", "sound", "subtitles"
_HEAD = ["#EXTM3U", "#EXT-X-VERSION:7"]
_UNQUOTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def master(
    renditions: Renditions, rungs: Sequence[int], subtitles: Sequence[Attachment], player: str
) -> str:
    """A player starts with the first of `rungs`."""
    lines = [*_HEAD, "#EXT-X-INDEPENDENT-SEGMENTS"]
    # Pictures come first: FFmpeg counts time from the first playlist, and else seeks too far.
    groups = f',AUDIO="{SOUND}"' * bool(renditions.sound)
    groups += f',SUBTITLES="{SUBTITLES}"' * bool(subtitles)
    for number in rungs:
        variant = _variant(renditions.rungs[number], renditions)
        lines.append(f"#EXT-X-STREAM-INF:{variant}{groups},CLOSED-CAPTIONS=NONE")
        lines.append(f"{player}/{PICTURE}-{number}.m3u8")
    named = _names([(each.label, each.language, False) for each in renditions.sound], "Sound")
    for number, (sound, naming) in enumerate(zip(renditions.sound, named, strict=True)):
        lines.append(
            f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="{SOUND}",{naming},DEFAULT={_flag(number == 0)},'
            f'CHANNELS="{sound.channels}",URI="{player}/{SOUND}-{number}.m3u8"'
        )
    named = _names([(each.label, each.language, each.is_forced) for each in subtitles], "Subtitles")
    for number, (text, naming) in enumerate(zip(subtitles, named, strict=True)):
        lines.append(
            f'#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="{SUBTITLES}",{naming},DEFAULT=NO,'
            f'FORCED={_flag(text.is_forced)},URI="{player}/{SUBTITLES}-{number}.m3u8"'
        )
    return "\n".join([*lines, ""])


def media(name: str, layout: Layout, beside: Layout, *, spliced: bool) -> str:
    """`beside` is a rung, whose target duration all share. Spliced fragments are made anew."""
    longest = max(layout.longest_seconds, beside.longest_seconds)
    header = f'#EXT-X-MAP:URI="{name}.mp4",BYTERANGE="{len(layout.header)}@0"'
    lines = [] if spliced else [header]
    for number in range(len(layout)):
        span = layout.span(number)
        lines.append(f"#EXTINF:{layout.duration(number):.6f},")
        if spliced:
            lines.append(f"{name}/{number}.ts")
        else:
            lines += [f"#EXT-X-BYTERANGE:{len(span)}@{span.start}", f"{name}.mp4"]
    return _whole(longest, ["#EXT-X-INDEPENDENT-SEGMENTS", *lines])


def subtitles(name: str, seconds: float) -> str:
    """One file for the whole film, which the rules allow for video on demand."""
    return _whole(seconds, [f"#EXTINF:{seconds:.3f},", f"{name}.vtt"])


def timed(webvtt: bytes) -> bytes:
    """With the line that ties its times to the renditions'."""
    first, _, rest = webvtt.partition(b"\n")
    return first + b"\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000\n" + rest


def mean_bits_per_second(rendition: Rendition) -> int:
    return math.ceil(8 * rendition.size / rendition.duration)


def _whole(longest_seconds: float, lines: list[str]) -> str:
    target = f"#EXT-X-TARGETDURATION:{max(1, math.floor(longest_seconds + 0.5))}"
    head = [*_HEAD, target, "#EXT-X-MEDIA-SEQUENCE:0", "#EXT-X-PLAYLIST-TYPE:VOD"]
    return "\n".join([*head, *lines, "#EXT-X-ENDLIST", ""])


def _variant(rung: Rung, renditions: Renditions) -> str:
    """The rates are those with the dearest sound."""
    sound = renditions.sound
    peak = rung.peak_bits_per_second + max((each.peak_bits_per_second for each in sound), default=0)
    mean = mean_bits_per_second(rung) + max(map(mean_bits_per_second, sound), default=0)
    codecs = ",".join(dict.fromkeys(each.codec for each in (rung, *sound)))
    return (
        f'BANDWIDTH={peak},AVERAGE-BANDWIDTH={min(mean, peak)},CODECS="{codecs}",'
        f"RESOLUTION={rung.width}x{rung.height},FRAME-RATE={rung.frame_rate:.3f}"
    )


def _names(tracks: Sequence[tuple[str, str, bool]], kind: str) -> Iterator[str]:
    """For each (label, language, forced). Names must differ, and so must what is autoselected."""
    names: set[str] = set()
    selectable: set[tuple[str, bool]] = set()
    for label, language, forced in tracks:
        tag = language if re.fullmatch(r"[A-Za-z0-9-]+", language) else "und"
        name = plain = _UNQUOTABLE.sub(" ", label).replace('"', "'").strip() or kind
        copy = 1
        while name in names:
            copy += 1
            name = f"{plain} ({copy})"
        yield f'NAME="{name}",LANGUAGE="{tag}",AUTOSELECT={_flag((tag, forced) not in selectable)}'
        names.add(name)
        selectable.add((tag, forced))


def _flag(value: bool) -> str:
    return "YES" if value else "NO"
