"""All that is known about a video from outside it."""

from dataclasses import dataclass, field
from pathlib import Path

from boxnet.limits import MAX_TITLE_CHARS
from boxnet.media.details import SEPARATOR, Details


@dataclass(frozen=True)
class Description:
    details: Details = field(default_factory=Details)
    plot: str = ""
    images: tuple[Path, ...] = ()  # that could be its poster, the best first
    series_plot: str = ""
    series_images: tuple[Path, ...] = ()


def joined(*parts: str) -> str | None:
    """A title that fits the catalog."""
    return SEPARATOR.join(filter(None, parts))[:MAX_TITLE_CHARS] or None
