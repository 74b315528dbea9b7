"""Reading the .nfo files of Kodi and Jellyfin. Those with only a link or a group's art are ignored.

Only the first element is parsed, so no declaration of an entity is ever seen.
"""

import codecs
import html
import logging
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.text import decode_text

log = logging.getLogger(__name__)

_ROOT = r"<(movie|tvshow|episodedetails|musicvideo)(?:\s[^<>]*)?>"
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([-\w]+)""")
# What people type, and XML forbids: a bare & or <, and HTML's entities and line breaks.
_LOOSE = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?:#?\w{1,32};)?|<br ?/?>|<(?![A-Za-z/!?])", re.S)
_MARKUP = re.compile(r"\[/?[BI]\]|</?(?:[bip]|em|strong)>")
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


@dataclass(frozen=True)
class Facts:
    is_episode: bool = False
    title: str = ""
    series: str = ""
    season: int | None = None
    episode: int | None = None
    year: int | None = None
    plot: str = ""


def read(path: Path) -> Facts | None:
    """A file that cannot be used is left out with a warning, and does not hold up its video."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return parse(file.read(limits.MAX_NFO_BYTES + 1), repr(str(path)))
    except OSError as error:
        log.warning("%r was left out. It cannot be read: %s.", str(path), error.strerror)
    except BoxnetError as error:
        log.warning("An .nfo file was left out. %s", error)
    return None


def parse(data: bytes, name: str) -> Facts | None:
    if not re.search(_ROOT.encode(), data.replace(b"\0", b""), re.IGNORECASE):
        return None
    if len(data) > limits.MAX_NFO_BYTES:
        raise BoxnetError(f"{name} is larger than {limits.MAX_NFO_BYTES // limits.KIB:,} KiB.")
    root = _first_element(decode_text(data, name, _declared_encoding(data), mend=True), name)
    fields: dict[str, str] = {}
    for child in root:
        if text := _CONTROLS.sub("", _MARKUP.sub("", "".join(child.itertext()))).strip():
            fields.setdefault(child.tag.lower(), unicodedata.normalize("NFC", text))
    dates = " ".join(fields.get(tag, "") for tag in ("year", "premiered", "releasedate", "aired"))
    year = re.search(r"(?<!\d)(18|19|20)\d\d(?!\d)", dates)
    plot = fields.get("plot") or fields.get("outline", "")
    lines = (" ".join(line.split()) for line in plot.replace("[CR]", "\n").split("\n"))
    return Facts(
        is_episode=root.tag.lower() == "episodedetails",
        title=" ".join(fields.get("title", "").split()),
        series=" ".join(fields.get("showtitle", "").split()),
        season=_number(fields.get("season", "")),
        episode=_number(fields.get("episode", "")),
        year=int(year[0]) if year else None,
        plot="\n".join(lines)[: limits.MAX_PLOT_CHARS],
    )


def _declared_encoding(data: bytes) -> str | None:
    """Editors save in another encoding and leave the declaration, so it is only a last resort."""
    if (declared := _DECLARED.match(data)) and not _decodes(data, "utf-8"):
        encoding = declared[1].decode()
        if _decodes(data, encoding) and b"<?xml".decode(encoding, "replace") == "<?xml":
            return "cp1252" if codecs.lookup(encoding).name == "iso8859-1" else encoding
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding).encode()
    except (LookupError, ValueError):
        return False
    return True


def _first_element(text: str, name: str) -> Element:
    """A link may follow it, or the element of a second episode."""
    start = re.search(_ROOT, text, re.IGNORECASE | re.ASCII)
    end = start and re.compile(rf"</{start[1]}\s*>").search(text, start.end())
    if not start or not end:
        raise BoxnetError(f"{name} ends too early. Export it again.")
    mended = _LOOSE.sub(_mended, text[start.start() : end.end()])
    try:
        root: Element = fromstring(_CONTROLS.sub("", mended), forbid_dtd=True)
    except ParseError as error:
        line = text.count("\n", 0, start.start()) + error.position[0]
        raise BoxnetError(f"{name} is not valid XML near line {line}. Correct it.") from None
    return root


def _mended(match: re.Match[str]) -> str:
    if match[0].startswith("<!"):
        return match[0]
    return "[CR]" if match[0].startswith("<br") else html.escape(html.unescape(match[0]))


def _number(text: str) -> int | None:
    """Kodi writes -1 for one that it does not know."""
    return int(text) if re.fullmatch(r"\d{1,5}", text) else None
