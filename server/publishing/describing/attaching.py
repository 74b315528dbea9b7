"""Putting a description into a video's manifest."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec

from boxnet.limits import MAX_FILE_NAME_CHARS
from boxnet.media.details import (
    PLOT,
    SERIES_PLOT,
    SERIES_POSTER,
    SERIES_THUMBNAIL,
    THUMBNAIL,
    Details,
)
from boxnet.media.manifest import Attachment, Manifest
from boxnet.text import decode_name
from server.publishing.describing.description import Description
from server.publishing.poster import make_poster, make_thumbnail, poster_among


class Portrayal(NamedTuple):
    """A description with its attachments made."""

    details: Details
    files: Mapping[Attachment, bytes]
    plain_name: str | None  # the file's, if nothing at all was found out about it

    def overrules(self, published: Manifest | None) -> bool:
        """A stray copy, under a name that says nothing, takes nothing away."""
        if published is None or published.details == Details():
            return True
        return self.plain_name in (None, published.file_name)


def portray(path: Path, duration: float, description: Description) -> Portrayal:
    files = {}
    if cover := poster_among(description.series_images):
        for name, image in ((SERIES_POSTER, cover), (SERIES_THUMBNAIL, make_thumbnail(cover))):
            files[Attachment.describe(image, name, "series-image")] = image
    if poster := make_poster(path, duration, description.images) or cover:
        thumbnail = make_thumbnail(poster)
        files[Attachment.describe(poster, "poster.jpg", "poster")] = poster
        files[Attachment.describe(thumbnail, THUMBNAIL, "thumbnail")] = thumbnail
    for name, text in ((PLOT, description.plot), (SERIES_PLOT, description.series_plot)):
        if plot := text.encode():
            files[Attachment.describe(plot, name, "plot")] = plot
    name = decode_name(path.name)[-MAX_FILE_NAME_CHARS:]
    return Portrayal(description.details, files, name if description == Description() else None)


def with_details(manifest: Manifest, details: Details, *, is_titled: bool) -> Manifest:
    if is_titled or details.display_title == manifest.title:
        details = msgspec.structs.replace(details, display_title=None)
    return replace(manifest, details=details, is_titled=is_titled)
