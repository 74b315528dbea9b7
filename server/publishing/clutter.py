"""Telling by name what in a folder is a video, and what only lies among videos."""

import mimetypes
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# With formats that boxnet does not take, so that such a film is reported and not lost in silence.
_VIDEO_SUFFIXES = _words("""
    mp4 m4v mov qt 3gp 3g2 f4v mkv mk3d webm ts m2ts mts m2t tp trp mpg mpeg mpe m2p vob avi
    divx ogv ogm wmv asf flv rm rmvb mxf wtv dvr-ms iso
""")
# Beyond what `mimetypes` knows. Some of these do hold a moving picture, such as a preview.
_OTHER_SUFFIXES = _words("""
    m4a m4b m4p mka oga flac heic heif avif webp tbn thm lrv lrf nfo sfv par2 rar 7z db ini url
    torrent nzb log md5 ifo bup bif bak old
""")
_OTHER_TYPES = mimetypes.MimeTypes()  # Python's own table, which is the same on every machine
_UNFINISHED = re.compile(
    r"\.(part|partial|filepart|parts|incomplete|unfinished|te?mp|dctmp|\w*download(ing)?|aria2|ytdl"
    r"|!\w+|\w+!|xltd|td|bts|rsls\w|crswap|part-frag\d+|(?-i:temp)\.\w+"
    r"|lftp-pget-status|part\.met)$|^(incomplete~|__incomplete__|~utorrentpartfile|~\$)",
    re.IGNORECASE,
)
# Bins, snapshots, thumbnails and workplaces of Windows, macOS, storage servers and downloaders.
_SYSTEM_FOLDERS = re.compile(
    r"[#@$_]?recycle[dr]?[ ._]?bin|[#@$]recycled?|recycler|(?-i:RECYCLED)"
    r"|network (trash folder|recycle bin.*)"
    r"|[#@$]trash|trashbox|[#@~]snapsh(ot|ots|t)|@recently-snapshot|@gmt-.*"
    r"|@(eadir|tmp|sharesnap|sharebin|transcode|synoresource)|system volume information"
    r"|lost\+found|found\.\d{3}|__macosx|temporary items|backups\.backupdb|plex versions"
    r"|_(unpack|failed)(_.*)?|__admin__|_*incomplete([ _-]?downloads?)?_*"
    r"|[#@]syno\w*|@(trashcan|__thumb|\.snapshots)|_(recycle|snapshots?|gsdata_|syncapp)"
    r"|filehistory|\$windows\.~.*|(?-i:timeshift)|(hourly|daily|weekly|monthly)\.\d+"
    r"|.*\.(download|backupbundle|sparsebundle|inprogress)",
    re.IGNORECASE,
)
PROGRESS_SUFFIXES = (".aria2", ".lftp-pget-status")  # kept beside a file until it is complete
_STREAM = re.compile(r"(.+)\.f(\d{3})\.(?:mp4|webm|m4a)(?:\.part)?")
_SAMPLE = re.compile(r"^!?(sample)(?:[-._]?\d{0,2}$|[-_])|(?:[-._(\[]|- )(sample)[)\]]?$", re.I)
_TRAILER = re.compile(r"(^|[-._ ])trailer\d?$", re.IGNORECASE)
_SAMPLE_SHARE = 0.25  # of its film's size, at most
_SURELY_A_FILM_BYTES = 500_000_000


def is_hidden(name: str) -> bool:
    return name.startswith(".")


def is_system_folder(name: str) -> bool:
    return bool(_SYSTEM_FOLDERS.fullmatch(name) or is_video_name(being_fetched(name) or ""))


def is_video_name(name: str) -> bool:
    return "." in name and _suffix(name) in _VIDEO_SUFFIXES and not _UNFINISHED.search(name)


def may_be_video(name: str) -> bool:
    """Whether a file with no video's suffix is worth opening. `Film.mkv.xyz` is a working copy."""
    if _UNFINISHED.search(name) or _suffix(name) in _OTHER_SUFFIXES:
        return False
    if _VIDEO_SUFFIXES.intersection(re.findall(r"\.([a-z0-9]+)[.~_]", name.lower())):
        return False
    known = _OTHER_TYPES.types_map[True].get(f".{_suffix(name)}", "video/")
    return known.startswith("video/") or _suffix(name) in ("bin", "ogg")


def being_fetched(name: str) -> str | None:
    """The file that this one shows to be unfinished, as `Film.mkv.aria2` does."""
    return _stem(name) if _UNFINISHED.search(name) else None


def unmerged_streams(names: Iterable[str]) -> set[str]:
    """yt-dlp fetches picture and sound apart, as `Film.f137.mp4` and `Film.f140.m4a`."""
    by_film: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if match := _STREAM.fullmatch(name):
            by_film[match[1]][name] = match[2]
    return {name for found in by_film.values() if len(set(found.values())) > 1 for name in found}


def is_extra(name: str) -> bool:
    return bool(_SAMPLE.search(_stem(name)) or _TRAILER.search(_stem(name)))


def is_sample_folder(name: str) -> bool:
    return name.lower() in ("sample", "samples")


def is_sample(name: str, size: int, films: Mapping[str, int], in_sample_folder: bool) -> bool:
    """`films` has the size of each video that it could be cut from.

    The word alone is not enough, since a film may be called so. A title has a capital letter.
    """
    stem, match = _stem(name), _SAMPLE.search(_stem(name))
    if not in_sample_folder and not (match and films):
        return False
    if size < _SAMPLE_SHARE * max(films.values(), default=0):
        return True
    if size >= _SURELY_A_FILM_BYTES:
        return False
    if not match or in_sample_folder:
        return not re.fullmatch(r"Samples?( \(\d{4}\))?", stem)
    rest = (stem[: match.start()] + stem[match.end() :]).strip().casefold()
    is_named_after_one = any(_stem(film).casefold() == rest for film in films)
    return is_named_after_one or (match[1] or match[2]) != "Sample"


def _stem(name: str) -> str:
    return name.rsplit(".", 1)[0]


def _suffix(name: str) -> str:
    return name.rpartition(".")[2].lower() if "." in name else ""
