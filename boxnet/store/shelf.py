"""What the store has of one video, and how that is found from its folder."""

from dataclasses import dataclass, field

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet import bits
from boxnet.errors import FormatError
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import HASH_BYTES
from boxnet.media.manifest import open_manifest
from boxnet.store import formats
from boxnet.store.disk import Disk


@dataclass(slots=True, eq=False)
class Shelf:
    video: bytes
    geometry: Geometry
    cached: int = 0  # segments in the playback cache, on disk or waiting in memory
    on_disk: int = 0  # those of them that are written
    runs: dict[int, int] = field(default_factory=dict)  # stripe -> the pages kept of it
    disk_bytes: int = 0
    kept_bytes: int = 0  # those of them that are runs
    revision_on_disk: int = 0  # of the manifest
    wanted: dict[object, range] = field(default_factory=dict)  # by readers, so not evicted
    users: int = 0

    def path(self, name: str) -> str:
        return f"{self.video.hex()}/{name}"

    def kept(self, page: int) -> int:
        return sum(1 << stripe for stripe, pages in self.runs.items() if pages >> page & 1)

    def whole_stripes(self) -> int:
        every_page = bits.span(0, self.geometry.pages)
        return sum(1 << stripe for stripe, pages in self.runs.items() if pages == every_page)

    def protected(self) -> int:
        segments = 0
        for window in self.wanted.values():
            segments |= bits.span(window.start, window.stop)
        return segments

    def add_run(self, stripe: int, page: int) -> None:
        if not self.runs.get(stripe, 0) >> page & 1:
            self.runs[stripe] = self.runs.get(stripe, 0) | 1 << page
            self.kept_bytes += formats.run_bytes(self.geometry, page)

    def forget_run(self, stripe: int, page: int) -> None:
        self.kept_bytes -= formats.run_bytes(self.geometry, page)
        if pages := self.runs.pop(stripe, 0) & ~(1 << page):
            self.runs[stripe] = pages


def scan(disk: Disk, video: bytes, publisher: Ed25519PublicKey) -> Shelf | None:
    """Read a video's folder, deleting what a crash left unfinished. None if nothing is usable."""
    folder = video.hex()
    try:
        manifest = open_manifest(disk.read(f"{folder}/{formats.MANIFEST}"), publisher)
    except (FileNotFoundError, FormatError):
        manifest = None
    if manifest is None or manifest.id != video:
        disk.delete_folder(folder)
        return None
    shelf = Shelf(video, manifest.geometry, revision_on_disk=manifest.revision)
    for name, size in disk.sizes(folder).items():
        if _take(shelf, name, size):
            shelf.disk_bytes += size
        else:
            disk.delete(shelf.path(name))
    shelf.cached = shelf.on_disk
    return shelf


def _take(shelf: Shelf, name: str, size: int) -> bool:
    geometry = shelf.geometry
    if match := formats.SEGMENT.fullmatch(name):
        segment = int(match[1])
        if segment >= geometry.segments or size != geometry.segment_bytes + HASH_BYTES:
            return False
        shelf.on_disk |= 1 << segment
    elif match := formats.RUN.fullmatch(name):
        stripe, page = int(match[1]), int(match[2])
        if stripe >= geometry.stripes or page >= geometry.pages:
            return False
        if size != formats.run_bytes(geometry, page):
            return False
        shelf.add_run(stripe, page)
    return not name.endswith(".tmp")
