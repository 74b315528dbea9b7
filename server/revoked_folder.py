"""The revoked boxes on a server's disk: an empty file for each, named by its id.

Making a file is atomic and none is ever changed. So a crash damages nothing, servers share the
folder without a lock, and two copies are merged by copying one over the other.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import sync_folder, write_atomically
from boxnet.media.records import NewerFormatError
from boxnet.wire.network import PEER_ID_BYTES

FORMAT = 1
_BOX_NAME = re.compile(f"[0-9a-f]{{{2 * PEER_ID_BYTES}}}")


class RevokedFolder:
    def __init__(self, server_folder: Path) -> None:
        self._folder = server_folder / "revoked"
        self._version = self._folder / "version"

    def load(self) -> set[bytes]:
        try:
            self._check_version()
            names = [path.name for path in self._folder.iterdir()]
        except FileNotFoundError:
            return set()
        except OSError as error:
            raise BoxnetError(
                f"{self._folder} cannot be read: {error.strerror}. It lists the revoked boxes. "
                "Make it a folder that this user may read and write."
            ) from error
        return {bytes.fromhex(name) for name in names if _BOX_NAME.fullmatch(name)}

    def add(self, boxes: Iterable[bytes]) -> None:
        try:
            self._check_version()
            paths = [self._folder / box.hex() for box in boxes]
            if missing := [path for path in paths if not path.exists()]:
                self._make(missing)
        except OSError as error:
            raise BoxnetError(
                f"{self._folder} cannot be written: {error.strerror}. "
                "Make it writable for this user."
            ) from error

    def _make(self, paths: list[Path]) -> None:
        if not self._version.exists():
            self._folder.mkdir(exist_ok=True)
            sync_folder(self._folder.parent)
            write_atomically(self._version, b"%d\n" % FORMAT)
        for path in paths:
            path.touch()
        sync_folder(self._folder)

    def _check_version(self) -> None:
        try:
            version = int(self._version.read_bytes())
        except FileNotFoundError:
            return
        except ValueError:
            raise FormatError(
                f"{self._version} is damaged. Delete that file; the rest of its folder is kept."
            ) from None
        if version > FORMAT:
            raise NewerFormatError(
                f"{self._folder} is in a newer format ({version}) than this release reads "
                f"({FORMAT}). Upgrade boxnet."
            )
