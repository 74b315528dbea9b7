"""`boxnet publish` and `boxnet unpublish`."""

import json as json_module
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from boxnet.cli.arguments import Flag
from boxnet.cli.terminal import format_duration, plain
from boxnet.errors import BoxnetError
from server.location import LibraryOption, locate_library

if TYPE_CHECKING:
    from boxnet.media.catalog import Entry
    from server.publishing.publish import Progress, Publisher


def publish(
    *paths: Path,
    data: Path,
    title: str | None = None,
    library: LibraryOption = None,
    json: Flag = False,
) -> None:
    """Add videos to the catalog, with their posters and the subtitle files beside them.

    The library keeps its own copy. Publishing a file again updates its title and subtitles.

    Examples:
      boxnet publish film.mkv --data network --title "A Film"
      boxnet publish ~/Videos --data network

    Parameters
    ----------
    paths
        Video files, or folders to search.
    data
        The folder that `boxnet init` made, or its server subfolder.
    title
        The title of a single video. The default is the file's name.
    json
        Print a list of {"id", "title", "size", "duration"}.
    """
    from server.publishing.selection import select_files

    if not paths:
        raise BoxnetError("Name at least one video file or folder to publish.")
    publisher, own_folders = _open_publisher(data, library)
    selection = select_files(paths, own_folders)
    videos, failures = selection.videos, selection.failures
    if title is not None and len(videos) > 1:
        raise BoxnetError(f"--title names one video, but there are {len(videos)} files.")
    for message in selection.warnings + failures:
        _tell(message)
    published: dict[bytes, Entry] = {}
    for number, path in enumerate(videos, 1):
        try:
            with _progress_bar(f"{number}/{len(videos)} {plain(path.name)}") as progress:
                entry = publisher.publish(path, title, progress)
        except BoxnetError as error:
            if len(videos) == 1 and not failures:
                _print_json([], json)
                raise
            failures.append(str(error))
            _tell(str(error))
        else:
            published[entry.id] = entry
            _print_line("Published", entry, json)
    _print_json(list(published.values()), json)
    if failures:
        raise BoxnetError(f"Published {len(published)}, and left out {len(failures)}. See above.")
    if not published:
        raise BoxnetError("No video was found there. Name video files, or folders that hold them.")


def unpublish(*videos: str, data: Path, library: LibraryOption = None, json: Flag = False) -> None:
    """Take videos off the catalog, and delete the library's copy of them.

    Nothing is removed unless every name matches exactly one video.

    Examples:
      boxnet unpublish "A Film" --data network
      boxnet unpublish 3fa9c1 --data network

    Parameters
    ----------
    videos
        Ids, the first digits of ids, or exact titles.
    data
        The folder that `boxnet init` made, or its server subfolder.
    json
        Print a list of {"id", "title", "size", "duration"}.
    """
    from server.publishing.selection import select_video

    if not videos:
        raise BoxnetError("Name at least one video, by its id or its exact title.")
    publisher, _ = _open_publisher(data, library)
    catalog = publisher.catalog()
    entries = list(dict.fromkeys(select_video(catalog, wanted) for wanted in videos))
    for entry in entries:
        _print_line("Unpublished", publisher.unpublish(entry.id), json)
    _print_json(entries, json)


def _open_publisher(data: Path, library: str | None) -> "tuple[Publisher, list[Path]]":
    """With the folders that hold the network's keys and the library."""
    from boxnet.wire.folders import load_publisher_key, role_folder
    from boxnet.wire.network import Role
    from server.publishing.publish import Publisher

    folder = role_folder(data, Role.SERVER)
    key, location = load_publisher_key(folder), locate_library(library, folder)
    own_folders = [folder, folder.parent / "root", folder.parent / "tracker"]
    if isinstance(location, Path):
        publisher = Publisher(location, key)
        own_folders.append(location)
    else:
        from server.publishing.bucket_writer import BucketWriter

        publisher = Publisher(BucketWriter(location, folder / "uploads", key), key)
    publisher.catalog()  # An unusable library is reported once, and not for each file.
    return publisher, own_folders


@contextmanager
def _progress_bar(label: str) -> "Iterator[Progress]":
    from rich import progress as rich
    from rich.console import Console
    from rich.table import Column

    console = Console(stderr=True)
    with rich.Progress(
        rich.TextColumn("{task.description}", markup=False, table_column=Column(max_width=40)),
        rich.BarColumn(bar_width=None),
        rich.DownloadColumn(),
        rich.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task, current = bar.add_task(label, total=None), ""

        def show(stage: str, done: int, size: int) -> None:
            nonlocal current
            if stage != current:
                current = stage
                bar.reset(task, total=size, description=f"{stage} {label}"[:40])
            bar.update(task, completed=done)

        yield show


def _print_line(verb: str, entry: "Entry", as_json: bool) -> None:
    from boxnet.units import format_size

    if not as_json:
        facts = f"{format_duration(entry.duration)}, {format_size(entry.size)}"
        print(f"{verb} {entry.id.hex()}  {plain(entry.title)} ({facts})", flush=True)


def _print_json(entries: "Sequence[Entry]", as_json: bool) -> None:
    if as_json:
        rows = [
            {"id": each.id.hex(), "title": each.title, "size": each.size, "duration": each.duration}
            for each in entries
        ]
        print(json_module.dumps(rows))


def _tell(message: str) -> None:
    print(f"boxnet: {message}", file=sys.stderr)
