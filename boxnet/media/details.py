"""What a library's folders, names and .nfo files reveal about a video."""

from typing import Annotated

import msgspec
from msgspec import Meta

from boxnet.media import records

PLOT = "plot"  # the name and the kind of the attachment that holds the plot, as UTF-8
THUMBNAIL = "thumbnail"  # the same for the poster as a JPEG of at most THUMBNAIL_PIXELS a side
THUMBNAIL_PIXELS = 160  # televisions take no more, and a box cannot resize
# The same three of an episode's series, since the catalog has only videos.
SERIES_PLOT, SERIES_POSTER, SERIES_THUMBNAIL = "series-plot", "series-poster", "series-thumbnail"
SEPARATOR = " - "  # between the parts of a display title, as in "Moss Lane - S02E10 - The Flood"

_Number = Annotated[int, Meta(ge=0, le=99_999)]


class Details(msgspec.Struct, frozen=True, omit_defaults=True):
    display_title: records.Title | None = None  # None where it is the title
    series: records.Title | None = None
    season: _Number | None = None
    episode: _Number | None = None
    year: _Number | None = None
    extra_of: records.Title | None = None  # the display title of its film, or its series
