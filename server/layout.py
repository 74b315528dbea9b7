"""Where things are in a library folder. docs/library-format.md describes each file."""

from pathlib import Path

from boxnet.errors import FormatError
from boxnet.media.manifest import Attachment
from boxnet.media.records import NewerFormatError

FORMAT = 1
CONTENT = "content"
HASHES = "hashes"
MANIFEST_PREFIX = "manifest."


class Layout:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.version = folder / "version"
        self.catalog = folder / "catalog"
        self.lock = folder / "lock"
        self.changing = folder / "changing"
        self.drafts = folder / "drafts"
        self.videos = folder / "videos"

    def video(self, id: bytes) -> Path:
        return self.videos / id.hex()

    def manifest(self, id: bytes, revision: int) -> Path:
        return self.video(id) / f"{MANIFEST_PREFIX}{revision}"

    def attachment(self, id: bytes, attachment: Attachment) -> Path:
        return self.video(id) / attachment.hash.hex()

    def check_version(self) -> None:
        """A folder with no version is one in which nothing has been published yet."""
        try:
            version = int(self.version.read_bytes())
        except FileNotFoundError:
            return
        except ValueError:
            raise FormatError(f"{self.version} is damaged. Restore it from a backup.") from None
        if version > FORMAT:
            raise NewerFormatError(
                f"The library in {self.folder} is in a newer format ({version}) than this release "
                f"reads ({FORMAT}). Upgrade boxnet."
            )
