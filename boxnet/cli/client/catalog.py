"""The catalog as a box lists it, and finding one video in it by what a person typed."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct, structs

from boxnet.cli.client.endpoint import Endpoint
from boxnet.cli.terminal import SHORT_ID_CHARS, format_duration, plain
from boxnet.errors import BoxnetError
from boxnet.units import format_size

MIN_PREFIX_CHARS = 4
MAX_SHOWN_MATCHES = 10


class Video(Struct):
    id: Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]
    title: str
    size: Annotated[int, Meta(ge=0, le=1 << 62)]
    duration: float
    file_name: str
    # A box of release 1 sends none of these.
    display_title: str = ""
    series: str | None = None
    season: int | None = None
    episode: int | None = None
    year: int | None = None

    def __post_init__(self) -> None:
        self.display_title = self.display_title or self.title

    @property
    def label(self) -> str:
        """With a film's year, which tells it from a remake."""
        return self.display_title + (f" ({self.year})" if self.year and not self.series else "")

    @property
    def names(self) -> tuple[str, ...]:
        return self.title, self.display_title, self.label

    def brief(self) -> dict[str, object]:
        return {key: value for key, value in structs.asdict(self).items() if key != "file_name"}

    def line(self) -> str:
        length, size = format_duration(self.duration), format_size(self.size)
        return f"{self.id[:SHORT_ID_CHARS]}  {length:>8}  {size:>7}  {plain(self.label)}"


def load_catalog(box: Endpoint) -> list[Video]:
    return box.decode(box.document("api/catalog"), list[Video])


def search(videos: Sequence[Video], words: str) -> list[Video]:
    wanted = _folded(words).split()
    texts = (_folded(f"{video.label} {video.title}") for video in videos)
    return [
        video
        for video, text in zip(videos, texts, strict=True)
        if all(word in text for word in wanted)
    ]


def choose(videos: Sequence[Video], name: str) -> Video:
    """The most exact kind of match decides, so a film called 2012 is not taken for an id."""
    text = _folded(name)
    if not text:
        raise BoxnetError("Name a video by its title or id. `boxnet videos` lists them.")
    is_id = re.fullmatch(f"[0-9a-f]{{{MIN_PREFIX_CHARS},64}}", text)
    matches = (
        [video for video in videos if video.id == text]
        or [video for video in videos if name in video.names]
        or [video for video in videos if text in map(_folded, video.names)]
        or [video for video in videos if is_id and video.id.startswith(text)]
        or search(videos, name)
    )
    if not matches:
        raise BoxnetError(f"No title or id matches {name!r}. `boxnet videos` lists the catalog.")
    if len(matches) > 1:
        shown = "".join(f"\n  {video.line()}" for video in matches[:MAX_SHOWN_MATCHES])
        raise BoxnetError(f"{len(matches)} videos match {name!r}. Give the id of one:{shown}")
    return matches[0]


def _folded(text: str) -> str:
    """Without what a keyboard may lack or a typist may skip: case, accents and curly quotes."""
    letters = unicodedata.normalize("NFKD", plain(text).casefold().replace("’", "'"))
    return " ".join(re.sub(r"[\u0300-\u036f]", "", letters).split())
