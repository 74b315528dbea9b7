"""`boxnet server`: puts the real network, library and HTTP routes around the server."""

import logging
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from boxnet.cli.options import CodecName, Config, HostPort, LogLevel, Rate, parsed
from boxnet.errors import BoxnetError, FormatError
from server.location import LibraryOption, locate_library

log = logging.getLogger(__name__)

HTTP_PORT = 8001
BUCKET_LOADS_AT_ONCE = 32  # at 30 ms for a read, enough for over 2 Gbit/s


def server(
    *,
    data: Path,
    listen: HostPort = ":7401",
    http: HostPort = f"127.0.0.1:{HTTP_PORT}",
    upload: Rate = "auto",
    tracker: list[str] | None = None,
    advertise: HostPort | None = None,
    library: LibraryOption = None,
    read_cache: Annotated[str, Parameter(metavar="SIZE")] = "1GB",
    codec: CodecName = "auto",
    log_level: LogLevel = "info",
    config: Config = None,
) -> None:
    """Run the origin server, which sends boxes what they cannot get from each other in time.

    Examples:
      boxnet server --data network
      boxnet server --data network/server --tracker tv.example.org --upload 500Mbit
      boxnet server --data network --library s3://videos/library

    Parameters
    ----------
    data
        The folder that `boxnet init` made, or its server subfolder.
    listen
        Where boxes connect.
    http
        Where statistics, metrics and the health check are served.
    upload
        The most that it sends, such as 500Mbit. With or without it, the server finds its uplink's
        rate, so that the most urgent blocks go first when that is full.
    tracker
        HOST:PORT of the tracker. May be repeated. The default is the tracker that shares the
        folder, and then the hosts given to init.
    advertise
        Where boxes reach --listen, if not at the address that the tracker sees.
    read_cache
        The most memory that it uses for what it has read from a bucket.
    """
    from boxnet.cli import running

    running.prepare_process(log_level)

    import asyncio
    from concurrent.futures import ThreadPoolExecutor
    from dataclasses import replace

    from boxnet.coding import load_codec
    from boxnet.runtime import Runtime
    from boxnet.units import parse_address, parse_size, parse_upload
    from boxnet.web.serving import serve
    from boxnet.wire.folders import role_folder
    from boxnet.wire.keys.upkeep import catch_up, keep_current
    from boxnet.wire.network import Role
    from boxnet.wire.tls import TlsNetwork
    from boxnet.wire.whereabouts import SERVER_PORT, TRACKER_PORT, tracker_addresses
    from server.daemon import Server, ServerSettings
    from server.damage import DamageNotes
    from server.http import server_app
    from server.library import StoredLibrary
    from server.revoked_folder import RevokedFolder
    from server.storage import FolderStorage, Storage
    from server.tracker_finding import TrackerFindingNetwork

    folder = role_folder(data.expanduser(), Role.SERVER)
    page = parsed("--http", parse_address, http, HTTP_PORT, "127.0.0.1")
    listener = parsed("--listen", parse_address, listen, SERVER_PORT)
    named = tuple(parsed("--tracker", parse_address, each, TRACKER_PORT) for each in tracker or ())
    settings = ServerSettings(
        trackers=tuple(each._replace(host=each.host or "127.0.0.1") for each in named)
        or tracker_addresses(folder),
        listen=listener,
        upload=parsed("--upload", parse_upload, upload),
        advertise=running.parse_advertise(advertise, listener),
    )
    if not settings.upload:
        raise BoxnetError("--upload: a server must send something. Give a rate such as 500Mbit.")
    network = (TlsNetwork if named else TrackerFindingNetwork)(folder)
    publisher = network.trust.publishers
    location = locate_library(library, folder)
    cache_bytes = parsed("--read-cache", parse_size, read_cache)
    if isinstance(location, Path):
        storage: Storage = FolderStorage(location)
    else:
        from server.bucket import Bucket

        storage = Bucket(location, cache_bytes)
        settings = replace(settings, loads_at_once=BUCKET_LOADS_AT_ONCE)
    try:
        videos = StoredLibrary(storage, publisher, DamageNotes(folder))
    except FormatError:  # a shared library may have got a new key while this server was off
        if not asyncio.run(catch_up(network, settings.trackers)):
            raise
        videos = StoredLibrary(storage, publisher, DamageNotes(folder))
    runtime = Runtime(network, load_codec(codec))

    async def assemble(stack: AsyncExitStack) -> None:
        threads = ThreadPoolExecutor(2 * settings.loads_at_once)  # loads leave some for manifests
        asyncio.get_running_loop().set_default_executor(threads)
        core = Server(runtime, videos, publisher, settings, RevokedFolder(folder))
        await running.start_daemon(stack, core)
        running.run_beside(stack, keep_current(network))
        served = await stack.enter_async_context(serve(server_app(core, network.trust), page))
        log.info("The server is on port %d. Videos: %d.", core.port, core.statistics().videos)
        running.announce("Statistics at", served, "api/stats")

    running.run_until_stopped(assemble)
