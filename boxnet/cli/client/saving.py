"""Saving a video to a file.

Bytes gather in a part file named after the video's id, from which any later run goes on. The
file gets its true name only once its hash is the id, and never in place of another unasked.
"""

import fcntl
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from blake3 import blake3

from boxnet.cli.client.catalog import Video
from boxnet.cli.client.endpoint import Endpoint, StatusError
from boxnet.cli.terminal import SHORT_ID_CHARS, plain
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.limits import MIB
from boxnet.units import format_size

MAX_STEM_BYTES = 200  # most file systems allow 255, and the part file's name is longer
SILENCE_SECONDS = 120.0  # a box gives up on a part, with its reason, well before this
RETRY_PAUSES_SECONDS = (0.0, 1.0, 2.0, 4.0)  # with no new byte between; outlasts a box's restart
_DEVICE_NAMES = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]", re.IGNORECASE)

Progress = Callable[[int], None]


def safe_name(video: Video) -> str:
    """The published name, made fit for any folder, also on a disk that Windows reads."""
    name = re.sub(r'[/\\:*?"<>|]', "_", plain(video.file_name))
    stem, extension = name, ""
    if match := re.fullmatch(r"(.*)(\.[A-Za-z0-9]{1,8})", name):
        stem, extension = match.groups()
    stem = _shortened(stem.lstrip(".-~ ")).rstrip(". ") or video.id[:SHORT_ID_CHARS]
    return "_" * bool(_DEVICE_NAMES.fullmatch(stem.partition(".")[0])) + stem + extension


def destination(video: Video, output: str | None) -> Path:
    path = Path(output or ".").expanduser()
    if path.is_dir() or (output or "").endswith("/"):
        path /= safe_name(video)
    if not path.parent.is_dir():
        raise BoxnetError(f"There is no folder {path.parent}. Make it, or change --output.")
    if output == "-" or (path.exists() and not path.is_file()):
        raise BoxnetError(f"{path} is not a plain file. Give --output a file or a folder.")
    return path


def save(box: Endpoint, video: Video, path: Path, *, replace: bool, progress: Progress) -> int:
    """Returns how many bytes had to be fetched."""
    if path.exists() and path.stat().st_size == video.size and _hash_of(path) == video.id:
        return 0
    if os.path.lexists(path) and not replace:
        raise _taken(path)
    part = path.with_name(f"{_shortened(path.name)}.{video.id[:SHORT_ID_CHARS]}.part")
    try:
        with _owning(part) as file:
            fetched = _fill(box, video, part, file, progress)
            os.fsync(file.fileno())
            _rename(part, path, replace)
    except OSError as error:
        raise BoxnetError(
            f"Cannot write {part}: {error.strerror}. Check its permissions and the free space; "
            "the same command then goes on from there."
        ) from None
    return fetched


@contextmanager
def _owning(part: Path) -> Iterator[BinaryIO]:
    with os.fdopen(os.open(part, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), "r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BoxnetError(f"Another `boxnet get` is writing {part}. Wait for it.") from None
        try:
            yield file
        except BaseException:
            if not os.fstat(file.fileno()).st_size:
                part.unlink(missing_ok=True)
            raise


def _fill(box: Endpoint, video: Video, part: Path, file: BinaryIO, progress: Progress) -> int:
    hasher = blake3()
    while chunk := file.read(MIB):
        hasher.update(chunk)
    kept = file.tell()
    if (free := shutil.disk_usage(part.parent).free) < video.size - kept:
        raise BoxnetError(
            f"The video needs {format_size(video.size - kept)}, and {part.absolute().parent} has "
            f"{format_size(free)} free. Make room, or change --output."
        )
    progress(kept)
    for chunk in _chunks(box, video, kept):
        file.write(chunk)
        file.flush()
        hasher.update(chunk)
        progress(file.tell())
    fetched = file.tell() - kept
    if hasher.hexdigest() == video.id:
        return fetched
    file.seek(0)
    file.truncate()
    if not kept:
        raise BoxnetError(
            f"What came from {box.url} does not have the video's hash, and was discarded. If a "
            "proxy is in between, try without it."
        )
    return fetched + _fill(box, video, part, file, progress)  # what was kept may be the damage


def _chunks(box: Endpoint, video: Video, offset: int) -> Iterator[bytes]:
    pauses = iter(RETRY_PAUSES_SECONDS)
    while offset < video.size:
        wanted = {"Range": f"bytes={offset}-"}
        try:
            with box.open(f"videos/{video.id}?download=1", wanted, SILENCE_SECONDS) as response:
                position = offset if response.status == 206 else 0  # a proxy may drop the range
                while position < video.size:
                    if not (chunk := box.read(response, min(MIB, video.size - position))):
                        raise UnavailableError("The box stopped sending.")
                    position += len(chunk)
                    if position > offset:
                        yield chunk[offset - position :]
                        offset, pauses = position, iter(RETRY_PAUSES_SECONDS)
        except (UnavailableError, StatusError) as error:
            may_pass = not isinstance(error, StatusError) or error.status >= 500
            if not may_pass or (pause_seconds := next(pauses, None)) is None:
                rest = f" {format_size(offset)} is kept, and the same command goes on from there."
                raise BoxnetError(f"{error}{rest if offset else ''}") from None
            time.sleep(pause_seconds)


def _rename(part: Path, path: Path, replace: bool) -> None:
    if not replace:
        try:
            os.link(part, path)  # unlike a rename, it fails if the name was taken meanwhile
        except OSError:  # or if the disk, as with FAT, has no links
            if os.path.lexists(path):
                raise _taken(path) from None
        else:
            part.unlink()
            return
    part.replace(path)


def _hash_of(path: Path) -> str:
    hasher = blake3()
    with path.open("rb") as file:
        while chunk := file.read(MIB):
            hasher.update(chunk)
    return hasher.hexdigest()


def _shortened(name: str) -> str:
    return name.encode(errors="ignore")[:MAX_STEM_BYTES].decode(errors="ignore")


def _taken(path: Path) -> BoxnetError:
    return BoxnetError(
        f"{path} exists, and is not this video. Choose another name with --output, or replace it "
        "with --force."
    )
