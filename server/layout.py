"""Where things are in a library folder. docs/reference/formats/library.md describes each file."""

from pathlib import Path

from boxnet.media.manifest import Attachment

FORMAT = 1
CONTENT = "content"
HASHES = "hashes"
MANIFEST_PREFIX = "manifest."


class Layout:
    def __init__(self, folder: Path, videos: Path | None = None) -> None:
        self.folder = folder
        self.version = folder / "version"
        self.catalog = folder / "catalog"
        self.lock = folder / "lock"
        self.changing = folder / "changing"
        self.drafts = folder / "drafts"
        self.videos = videos or folder / "videos"
        self.renditions = folder / "renditions"

    def renditions_of(self, title: bytes) -> "Layout":
        """Apart from the titles, so that no release which rebuilds the catalog lists them."""
        return Layout(self.folder, self.renditions / title.hex())

    def video(self, id: bytes) -> Path:
        return self.videos / id.hex()

    def manifest(self, id: bytes, revision: int) -> Path:
        return self.video(id) / f"{MANIFEST_PREFIX}{revision}"

    def attachment(self, id: bytes, attachment: Attachment) -> Path:
        return self.video(id) / attachment.hash.hex()
