"""`boxnet demo`: a whole network on loopback, made of the ordinary commands."""

import json as json_module
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

from cyclopts import Parameter

from boxnet import limits
from boxnet.cli.arguments import Flag
from boxnet.cli.options import CodecName, Rate, parsed
from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from boxnet.cli.demo_parts.children import Child
    from boxnet.cli.demo_parts.network import Network, Wishes

WATCH_SECONDS = 0.2


def demo(
    *,
    boxes: int = 8,
    video: list[Path] | None = None,
    folder: Annotated[Path | None, Parameter(name="--dir")] = None,
    port: int | None = None,
    upload: Rate = "5Mbit",
    storage: str | None = None,
    viewers: int | None = None,
    preseed: bool = True,
    codec: CodecName = "auto",
    json: Flag = False,
) -> None:
    """Run a tracker, a server and some boxes on this machine, until interrupted.

    Examples:
      boxnet demo
      boxnet demo --video film.mkv --boxes 12 --upload 2Mbit

    Parameters
    ----------
    boxes
        How many boxes to start.
    video
        A file to publish, in place of the generated videos. May be repeated.
    folder
        Where keys, stores and logs are kept for the next run. The default is a temporary folder.
    port
        The first box's HTTP port. The default is 8080 if that is free. 0 picks free ports for all.
    upload
        The most that each box sends.
    storage
        The most that each box stores. The default leaves each a thin slice of the catalog.
    viewers
        How many of the other boxes play by themselves. The default is half of the boxes.
    preseed
        Whether boxes fetch their allocation at once. Otherwise they never do.
    codec
        The arithmetic back end. auto takes the compiled one if it was built.
    json
        Print one line of JSON when all is ready: the invite, the processes and the videos.
    """
    from boxnet.cli.demo_parts import titles
    from boxnet.cli.demo_parts.children import Children
    from boxnet.cli.demo_parts.network import Network, Wishes
    from boxnet.cli.demo_parts.ports import Ports

    viewers = boxes // 2 if viewers is None else viewers
    wishes = Wishes(boxes, viewers, port, upload, storage, preseed, codec, converts=not video)
    files = [path.expanduser().absolute() for path in video or ()]
    _check(wishes, files)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        _interrupt_on_signals()
        home = stack.enter_context(_own_folder(folder))
        children = stack.enter_context(Children(home / "logs"))
        network = Network(home, wishes, children, stack.enter_context(Ports()))
        if not files:
            _tell("Making test videos...", quiet=json)
            files = network.generate([titles.QUICK] if json else titles.SHOWCASE)
        _tell("Publishing, and starting the tracker, the boxes and the server...", quiet=json)
        network.start(files)
        if preseed and not json:  # so that the first video watched already comes from boxes
            _tell("Pre-seeding...")
            network.wait_for_preseeding()
        network.start_viewers(skip_ends=not json)
        print(_as_json(network) if json else _as_text(network), flush=True)
        # Only now, so that nobody waits for it.
        converter = network.convert(files[-1]) if wishes.converts else None
        _report_endings(network, converter, quiet=json)


def _check(wishes: "Wishes", files: list[Path]) -> None:
    from boxnet.units import MAX_PORT, parse_size, parse_upload

    if not 1 <= wishes.boxes <= limits.MAX_DEMO_BOXES:
        raise BoxnetError(
            f"--boxes must be from 1 to {limits.MAX_DEMO_BOXES}. `boxnet lab` simulates more."
        )
    if not 0 <= wishes.viewers < wishes.boxes:
        raise BoxnetError(
            f"--viewers must be from 0 to {wishes.boxes - 1}, as the first box is left to you. "
            "Raise --boxes for more."
        )
    if not 0 <= (wishes.port or 0) <= MAX_PORT:
        raise BoxnetError(f"--port must be from 1 to {MAX_PORT}, or 0 to pick free ports.")
    parsed("--upload", parse_upload, wishes.upload)
    if wishes.storage is not None:
        parsed("--storage", parse_size, wishes.storage)
    for path in files:
        if not path.exists():
            raise BoxnetError(f"--video: there is no file {str(path)!r}. Check the path.")


def _interrupt_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)  # so that nothing cuts the clearing up short
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)


@contextmanager
def _own_folder(given: Path | None) -> Iterator[Path]:
    from boxnet.files import sole_use

    with ExitStack() as stack:
        if given is None:
            scratch = tempfile.TemporaryDirectory(prefix="boxnet-demo-", ignore_cleanup_errors=True)
            given = Path(stack.enter_context(scratch))
        folder = given.expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            stack.enter_context(sole_use(folder, "demo"))
        except BoxnetError:
            raise BoxnetError(
                f"Another program is using {folder}. Stop it, or give this demo its own --dir."
            ) from None
        yield folder


def _as_json(network: "Network") -> str:
    invite = network.invite_file.read_text().strip()
    members = {
        "tracker": network.tracker.describe(),
        "server": network.server.describe(),
        "boxes": [box.describe() for box in network.boxes],
    }
    return json_module.dumps({"invite": invite, **members, "videos": network.videos})


def _as_text(network: "Network") -> str:
    from boxnet.cli.demo_parts.children import PYTHON_MODULE

    # Under `make demo`, no `boxnet` is on the PATH.
    publish = [*PYTHON_MODULE, "boxnet", "publish", "--data", str(network.data)]
    tracker, server, first = network.tracker, network.server, network.boxes[0]
    lines = [
        "",
        f"  Watch in a browser   {first.url}/",
        f"  Watch in VLC or mpv  {first.url}/playlist.m3u",
        f"  See the swarm        {tracker.url}/",
        "",
    ]
    for daemon in (tracker, server, *network.boxes):
        note = "  plays by itself" if daemon in network.self_playing else ""
        name, pid = daemon.child.name, daemon.child.process.pid
        path = "api/stats" if daemon is server else ""
        lines.append(f"  {name:<8} pid {pid:<8} {daemon.url}/{path}{note}")
    return "\n".join(
        [
            *lines,
            "",
            f"Stop any, even the server, and keep watching: kill {server.child.process.pid}",
            f"Add a video: {shlex.join(publish)} FILE",
            f"Logs are in {network.folder / 'logs'}. Ctrl-C stops everything.",
        ]
    )


def _as_hls_notice(network: "Network") -> str:
    url, video = network.boxes[0].url, network.videos[-1]
    return (
        f"\n{video['title']} now plays as HLS too, with a menu of qualities:\n"
        f"  In a browser         {url}/#{video['id']}\n"
        f"  In any HLS player    {url}/hls/{video['id']}/master.m3u8"
    )


def _report_endings(network: "Network", converter: "Child | None", *, quiet: bool) -> NoReturn:
    living = [daemon.child for daemon in network.daemons]
    while True:
        time.sleep(WATCH_SECONDS)
        if converter and converter.ending():
            if converter.process.returncode:
                _tell(str(converter.failure()))
            else:
                _tell(_as_hls_notice(network), quiet=quiet)
            converter = None
        for child in list(living):
            if ending := child.ending():
                living.remove(child)
                _tell(
                    f"{child.name} (pid {child.process.pid}) {ending}. The rest keep running. "
                    f"To start it again:\n  {shlex.join(child.argv)}"
                )


def _tell(text: str, *, quiet: bool = False) -> None:
    if not quiet:
        with suppress(OSError):  # a script may have closed the pipe once it had the JSON
            print(text, file=sys.stderr, flush=True)
