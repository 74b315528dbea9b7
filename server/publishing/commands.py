"""`boxnet publish` and `boxnet unpublish`."""

import json as json_module
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from boxnet.cli.arguments import Flag
from boxnet.cli.terminal import SHORT_ID_CHARS, format_duration, plain
from boxnet.errors import BoxnetError
from server.location import LibraryOption, locate_library
from server.publishing.progress import Progress, watching

if TYPE_CHECKING:
    from boxnet.media.catalog import Entry
    from boxnet.media.renditions import Renditions
    from server.publishing.batch import Batch
    from server.publishing.publish import Publisher


def publish(
    *paths: Path,
    data: Path,
    title: str | None = None,
    replace: Flag = False,
    adaptive: Flag = False,
    library: LibraryOption = None,
    json: Flag = False,
) -> None:
    """Add videos to the catalog, with the subtitles, posters and .nfo files beside them.

    The library keeps its own copy. Publishing a file again updates its title and subtitles. In a
    folder, unchanged files are not read again, and bins, samples and downloads are passed over.

    Examples:
      boxnet publish film.mkv --data network --title "A Film"
      boxnet publish ~/Videos --data network
      boxnet publish ~/Videos --data network --replace
      boxnet publish ~/Videos --data network --adaptive

    Parameters
    ----------
    paths
        Video files, or folders to search.
    data
        The folder that `boxnet init` made, or its server subfolder.
    title
        The title of a single video. The default is the file's name.
    replace
        Unpublish the video that was published from the same path before the file changed.
    adaptive
        Also make HLS renditions, which every browser and phone plays, on slow lines too. This
        takes long, so it comes after every original is published. Run it again to resume.
    json
        Print a list of {"id", "title", "size", "duration", "display_title", "series", ...}.
    """
    from server.damage import DamageNotes
    from server.publishing import ledger
    from server.publishing.batch import Batch
    from server.publishing.selection import select_files

    if not paths:
        raise BoxnetError("Name at least one video file or folder to publish.")
    publisher, folder, location = _open_publisher(data, library)
    own_folders = [folder, folder.parent / "root", folder.parent / "tracker"]
    selection = select_files(paths, own_folders + [Path(location)] * isinstance(location, Path))
    videos, failures = selection.videos, selection.failures
    if title is not None and len(videos) > 1:
        raise BoxnetError(f"--title names one video, but there are {len(videos)} files.")
    for message in selection.warnings + failures:
        _tell(message)
    published: dict[bytes, Entry] = {}
    unconverted: list[str] = []
    where = str(location.resolve() if isinstance(location, Path) else location)

    def watching_file(index: int) -> AbstractContextManager[Progress]:
        return watching(f"{index + 1}/{len(videos)} {plain(videos[index].path.name)}")

    with _tidy_on_sigterm(), ExitStack() as stack:
        records = stack.enter_context(closing(ledger.Ledger(folder / ledger.FILE_NAME, where)))
        batch = Batch(publisher, records, DamageNotes(folder))
        for outcome in stack.enter_context(closing(batch.publish(videos, title, watching_file))):
            if not isinstance(outcome, BoxnetError):
                published[outcome.entry.id] = outcome.entry
                _print_line("Published" if outcome.was_read else "Unchanged", outcome.entry, json)
            elif len(videos) == 1 and not failures:
                _print_json([], json)
                raise outcome
            else:
                failures.append(str(outcome))
                _tell(str(outcome))
        is_single = len(videos) == 1 and videos[0].named
        published |= _settle_replacements(batch, title, replace, is_single, json)
        if adaptive:
            published |= _convert(batch, unconverted, json)
        else:
            _advise_converting(batch.read_without_renditions())
    _print_json(list(published.values()), json)
    if failures:
        raise BoxnetError(f"Published {len(published)}, and left out {len(failures)}. See above.")
    if unconverted:
        raise BoxnetError(
            f"Published {len(published)}, but could not convert {len(unconverted)}. See above."
        )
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
        Ids, the first digits of ids, or exact titles, as published or as shown.
    data
        The folder that `boxnet init` made, or its server subfolder.
    json
        Print a list of {"id", "title", "size", "duration", "display_title", "series", ...}.
    """
    from server.publishing.selection import select_video

    if not videos:
        raise BoxnetError("Name at least one video, by its id or its exact title.")
    publisher, *_ = _open_publisher(data, library)
    catalog = publisher.catalog()
    entries = list(dict.fromkeys(select_video(catalog, wanted) for wanted in videos))
    for entry in entries:
        _print_line("Unpublished", publisher.unpublish(entry.id), json)
    _print_json(entries, json)


def _convert(batch: "Batch", failures: list[str], as_json: bool) -> "dict[bytes, Entry]":
    """Returns the videos that gained renditions."""
    converted, paths = {}, batch.to_convert()
    for number, path in enumerate(paths, 1):
        try:
            with watching(f"{number}/{len(paths)} {plain(path.name)}") as progress:
                entry = batch.convert(path, progress)
        except BoxnetError as error:
            failures.append(str(error))
            _tell(f"{error} The original is still published.")
            continue
        if entry and entry.renditions:
            converted[entry.id] = entry
            if not as_json:
                facts = _describe(entry.renditions)
                print(
                    f"Converted {entry.id.hex()}  {plain(entry.display_title)} ({facts})",
                    flush=True,
                )
    return converted


def _describe(renditions: "Renditions") -> str:
    rungs = [
        f"{each.width}x{each.height} at {8e-6 * each.size / each.duration:.2g} Mbit/s"
        for each in reversed(renditions.rungs)
    ]
    return "; ".join(
        filter(None, [", ".join(rungs), ", ".join(plain(each.label) for each in renditions.sound)])
    )


def _advise_converting(paths: Sequence[Path]) -> None:
    from server.publishing.browsers import obstacle

    found = [f"  {plain(str(path))} ({why})" for path in paths if (why := obstacle(path))]
    if found:
        _tell(
            "Browsers will not play these, or not with all their sound. Publish them with "
            "--adaptive to add renditions that they play.\n" + "\n".join(found)
        )


def _settle_replacements(
    batch: "Batch", title: str | None, replace: bool, is_single: bool, as_json: bool
) -> "dict[bytes, Entry]":
    """Returns the new videos that took an old one's place."""
    replaced = {}
    for found in list(batch.replacements()):
        name, old = repr(str(found.path)), found.old
        earlier = f"{plain(old.title)!r} ({old.id.hex()[:SHORT_ID_CHARS]})"
        if replace and found.is_certain:
            replaced[found.new.id] = batch.replace(found, keep_title=title is None)
            _print_line("Replaced", old, as_json)
        elif found.is_certain and title is not None and found.new.title != old.title:
            batch.keep_both(found)  # A script that passes each new video through the same file.
        elif found.is_certain:
            _tell(
                f"{name} has changed since it was published as {earlier}. Both are in the catalog. "
                "To keep only the new one, publish again with --replace."
            )
        elif batch.is_news(found) or (replace and is_single):
            _tell(
                f"{name} has the same title as {earlier}, which is not known to have come from "
                "that path. Both are in the catalog. If that one is an older copy, remove it with "
                f"`boxnet unpublish {old.id.hex()[:SHORT_ID_CHARS]}`."
            )
    return replaced


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Unwind first, as for Ctrl-C, which ends an upload and removes a draft."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    class Terminated(KeyboardInterrupt):
        pass

    def unwind(*_: object) -> None:
        raise Terminated

    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)


def _open_publisher(data: Path, library: str | None) -> "tuple[Publisher, Path, Path | str]":
    """With the server's folder, and where the library is."""
    from boxnet.wire.folders import load_description, load_publisher_key, role_folder
    from boxnet.wire.network import Role
    from server.publishing.publish import Publisher
    from server.publishing.writing.opening import open_writer

    folder = role_folder(data, Role.SERVER)
    key, location = load_publisher_key(folder), locate_library(library, folder)
    writer = open_writer(location, folder, key)
    writer.past_keys = load_description(folder).past_publishers
    publisher = Publisher(writer, key)
    publisher.catalog()  # An unusable library is reported once, and not for each file.
    return publisher, folder, location


def _print_line(verb: str, entry: "Entry", as_json: bool) -> None:
    from boxnet.units import format_size

    if not as_json:
        facts = f"{format_duration(entry.duration)}, {format_size(entry.size)}"
        print(f"{verb} {entry.id.hex()}  {plain(entry.display_title)} ({facts})", flush=True)


def _print_json(entries: "Sequence[Entry]", as_json: bool) -> None:
    if as_json:
        print(json_module.dumps([each.brief() for each in entries]))


def _tell(message: str) -> None:
    print(f"boxnet: {message}", file=sys.stderr)
