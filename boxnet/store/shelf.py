"""What the store has of one video, and how that is found from its folder."""

from contextlib import suppress
from dataclasses import dataclass, field

from boxnet import bits
from boxnet.errors import FormatError
from boxnet.media.geometry import PAGE_SEGMENTS, Geometry
from boxnet.media.manifest import open_manifest
from boxnet.media.records import NewerFormatError
from boxnet.media.signing import Verifier
from boxnet.store import formats
from boxnet.store.disk import Disk


@dataclass(slots=True, eq=False)
class Shelf:
    video: bytes
    geometry: Geometry
    cached: int = 0  # segments in the playback cache, on disk or waiting in memory
    on_disk: int = 0  # those of them that are written
    runs: dict[int, int] = field(default_factory=dict)  # stripe -> the pages kept of it
    other_files: dict[str, int] = field(default_factory=dict)  # their sizes
    disk_bytes: int = 0  # as written: damage to a file does not change what deleting it frees
    kept_bytes: int = 0  # those of them that are runs
    revision_on_disk: int = 0  # of the manifest
    wanted: dict[object, range] = field(default_factory=dict)  # by readers, so not evicted
    users: int = 0

    def path(self, name: str) -> str:
        return f"{self.video.hex()}/{name}"

    def kept(self, page: int) -> int:
        return sum(1 << stripe for stripe, pages in self.runs.items() if pages >> page & 1)

    def keeps_whole(self, page: int) -> bool:
        blocks = self.geometry.segment_blocks
        return len(self.runs) >= blocks and self.kept(page).bit_count() >= blocks

    def caches_whole(self, page: int) -> bool:
        segments = self.geometry.page_segments(page)
        return bits.first_absent(self.cached, segments.start) >= segments.stop

    def whole_stripes(self) -> int:
        every_page = bits.span(0, self.geometry.pages)
        return sum(1 << stripe for stripe, pages in self.runs.items() if pages == every_page)

    def protected(self) -> int:
        segments = 0
        for window in self.wanted.values():
            segments |= bits.span(window.start, window.stop)
        return segments

    def run_names(self, stripe: int, pages: int = -1) -> list[str]:
        kept = self.runs.get(stripe, 0) & pages
        return [formats.run_name(stripe, page) for page in bits.members(kept)]

    def spare_hashes(self) -> list[str]:
        """Files of hash pages that prove nothing in the cache."""
        return [
            name
            for name in self.other_files
            if (match := formats.HASHES.fullmatch(name))
            and not self.cached >> int(match[1]) * PAGE_SEGMENTS & bits.span(0, PAGE_SEGMENTS)
        ]

    def enter(self, name: str, size: int) -> bool:
        """Record a file that is not yet recorded. False if the video can have no such file."""
        geometry = self.geometry
        if match := formats.SEGMENT.fullmatch(name):
            segment = int(match[1])
            if segment >= geometry.segments or size != formats.segment_file_bytes(geometry):
                return False
            self.on_disk |= 1 << segment
            self.cached |= 1 << segment
        elif match := formats.RUN.fullmatch(name):
            stripe, page = int(match[1]), int(match[2])
            if stripe >= geometry.stripes or page >= geometry.pages:
                return False
            if size != formats.run_bytes(geometry, page):
                return False
            self.runs[stripe] = self.runs.get(stripe, 0) | 1 << page
            self.kept_bytes += size
        else:
            self.other_files[name] = size
        self.disk_bytes += size
        return True

    def strike(self, name: str) -> int:
        """Forget a file. Returns its size, which is 0 if it was not recorded."""
        size = 0
        if match := formats.SEGMENT.fullmatch(name):
            if bit := self.on_disk & 1 << int(match[1]):
                self.on_disk ^= bit
                self.cached &= ~bit
                size = formats.segment_file_bytes(self.geometry)
        elif match := formats.RUN.fullmatch(name):
            stripe, page = int(match[1]), int(match[2])
            if self.runs.get(stripe, 0) >> page & 1:
                if pages := self.runs.pop(stripe) ^ 1 << page:
                    self.runs[stripe] = pages
                size = formats.run_bytes(self.geometry, page)
                self.kept_bytes -= size
        else:
            size = self.other_files.pop(name, 0)
            if name == formats.MANIFEST:
                self.revision_on_disk = 0
        self.disk_bytes -= size
        return size

    def clear(self) -> int:
        """Forget every file. Returns their size."""
        size = self.disk_bytes
        self.cached = self.on_disk = self.revision_on_disk = self.disk_bytes = self.kept_bytes = 0
        self.runs.clear()
        self.other_files.clear()
        return size


def scan(disk: Disk, video: bytes, publisher: Verifier) -> Shelf | None:
    """Read a video's folder, deleting what a crash left unfinished. None if nothing is usable.

    A manifest that may be sound raises OSError or NewerFormatError, and nothing is deleted.
    """
    folder = video.hex()
    try:
        manifest = open_manifest(disk.read(f"{folder}/{formats.MANIFEST}"), publisher)
    except NewerFormatError:
        raise
    except (FileNotFoundError, FormatError):
        manifest = None
    if manifest is None or manifest.id != video:
        disk.delete_folder(folder)
        return None
    shelf = Shelf(video, manifest.geometry, revision_on_disk=manifest.revision)
    for name, size in disk.sizes(folder).items():
        if formats.is_draft(name) or not shelf.enter(name, size):
            with suppress(OSError):
                disk.delete(shelf.path(name))
    return shelf
