"""The --library option, which the server and the publishing commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from boxnet.errors import BoxnetError

LibraryOption = Annotated[
    str | None,
    Parameter(
        metavar="FOLDER_OR_URL",
        env_var="BOXNET_LIBRARY",
        help="A library that servers share: a folder, or s3://BUCKET/PREFIX. The default is the "
        "folder `library` in the server's own.",
    ),
]


def locate_library(option: str | None, server_folder: Path) -> Path | str:
    """A folder, or the URL of a bucket."""
    text = (option or "").strip()
    if text.lower().startswith("s3:"):
        return text
    if "://" in text:
        raise BoxnetError("--library: give a folder, or a URL like s3://BUCKET/PREFIX.")
    if not text:
        return server_folder / "library"
    folder = Path(text).expanduser()
    if not folder.is_dir():  # a share that is not mounted must not pass for an empty library
        raise BoxnetError(f"--library: {folder} is not a folder. Make it, or mount it.")
    return folder
