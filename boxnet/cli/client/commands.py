"""`boxnet status`, `videos`, `get` and `doctor`."""

import json as json_module
import signal
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from boxnet.cli.arguments import Flag
from boxnet.cli.terminal import plain
from boxnet.errors import BoxnetError

DEFAULT_BOX = "127.0.0.1:8080"

Box = Annotated[
    str,
    Parameter(
        name=("--box", "--http"),
        env_var="BOXNET_HTTP",
        metavar="HOST:PORT",
        help="The box's HTTP address, or its URL.",
    ),
]


def status(
    box: Box = DEFAULT_BOX,
    *,
    token: Annotated[str | None, Parameter(env_var="BOXNET_TOKEN")] = None,
    json: Flag = False,
) -> None:
    """Show what a box is doing. It also takes the address of a tracker or a server.

    Examples:
      boxnet status
      boxnet status http://127.0.0.1:8000

    Parameters
    ----------
    token
        A tracker's token, if its dashboard asks for one.
    json
        Print all statistics, as /api/stats gives them.
    """
    from boxnet.cli.client.endpoint import Endpoint
    from boxnet.cli.client.status import describe

    daemon = Endpoint(box, token)
    document = daemon.document("api/stats")
    rows = describe(daemon, document)
    if json:
        print(json_module.dumps(json_module.loads(document)))
    else:
        for label, text in rows:
            print(f"{label:<13} {plain(text)}")


def videos(*words: str, box: Box = DEFAULT_BOX, json: Flag = False) -> None:
    """List the catalog: the start of each id, then duration, size and title.

    Examples:
      boxnet videos
      boxnet videos night train --box 192.168.1.20:8080

    Parameters
    ----------
    words
        List only titles that have all of these.
    json
        Print a list of {"id", "title", "size", "duration", "display_title", "series", ...}.
    """
    from boxnet.cli.client.catalog import load_catalog, search
    from boxnet.cli.client.endpoint import Endpoint

    catalog = load_catalog(Endpoint(box))
    found = search(catalog, " ".join(words))
    if json:
        print(json_module.dumps([video.brief() for video in found]))
    elif found:
        print("\n".join(video.line() for video in found))
    elif catalog:
        print("No title has those words.", file=sys.stderr)
    else:
        print("The catalog is empty. If it should not be, run `boxnet doctor`.", file=sys.stderr)


def get(
    video: str,
    /,
    *,
    output: Annotated[str | None, Parameter(name=("--output", "-o"), metavar="PATH")] = None,
    force: Flag = False,
    box: Box = DEFAULT_BOX,
    json: Flag = False,
) -> None:
    """Save a video to a file, at full speed. If it is interrupted, run it again to go on.

    Examples:
      boxnet get "Night Train"
      boxnet get 3fa9c2d41b07 --output ~/Videos

    Parameters
    ----------
    video
        Its id, at least 4 digits of that, its title as published or as shown, or words from them.
    output
        A file, or a folder. The default is the published name, in the current folder.
    force
        Replace another file of that name.
    json
        Print {"id", "title", "size", "duration", "path", "bytes_fetched", ...}.
    """
    from boxnet.cli.client.catalog import choose, load_catalog
    from boxnet.cli.client.endpoint import Endpoint
    from boxnet.cli.client.progress import show_progress
    from boxnet.cli.client.saving import destination, save
    from boxnet.units import format_size

    endpoint = Endpoint(box)
    chosen = choose(load_catalog(endpoint), video)
    path = destination(chosen, output)
    try:
        with show_progress(chosen.size) as progress:
            fetched = save(endpoint, chosen, path, replace=force, progress=progress)
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    if json:
        outcome = {"path": str(path.absolute()), "bytes_fetched": fetched}
        print(json_module.dumps(chosen.brief() | outcome))
    else:
        verb = "Saved" if fetched else "Already saved:"
        print(plain(f"{verb} {path} ({format_size(chosen.size)}, verified)."))


def doctor(
    *,
    join: Annotated[str | None, Parameter(env_var="BOXNET_JOIN", metavar="INVITE")] = None,
    data: Annotated[Path | None, Parameter(env_var="BOXNET_DATA")] = None,
    box: Box = DEFAULT_BOX,
    json: Flag = False,
) -> None:
    """Find out why a box does not work, and what to do. The box need not be running.

    Examples:
      boxnet doctor
      boxnet doctor --join INVITE

    Parameters
    ----------
    join
        An invite to check, which is not spent.
    data
        The box's folder, if not the default one.
    json
        Print a list of {"check", "result", "detail", "remedy"}.
    """
    from boxnet.cli.client.doctor import examine
    from boxnet.cli.client.endpoint import Endpoint
    from boxnet.cli.client.findings import print_findings

    findings = examine(Endpoint(box), data, join or None)
    if json:
        print(json_module.dumps([finding._asdict() for finding in findings]))
    else:
        print_findings(findings)
    if failed := [finding.check for finding in findings if finding.result == "failed"]:
        sys.stdout.flush()
        raise BoxnetError(f"These checks failed: {', '.join(failed)}. Fix the first one first.")
