"""`boxnet box`: puts the real network, disk and HTTP endpoint around the box."""

import logging
import sys
from collections.abc import Mapping
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from boxnet.cli.options import CodecName, Config, HostPort, LogLevel, Rate, Size, parsed
from boxnet.cli.terminal import SHORT_ID_CHARS
from boxnet.errors import BoxnetError

if TYPE_CHECKING:
    from boxnet.box.settings import BoxSettings
    from boxnet.owner.choices import Setting

log = logging.getLogger(__name__)

HTTP_PORT = 8080
STORE = "store"


def box(
    *,
    join: str | None = None,
    join_file: Path | None = None,
    data: Path | None = None,
    http: HostPort = f"127.0.0.1:{HTTP_PORT}",
    listen: HostPort | None = None,
    advertise: HostPort | None = None,
    upnp: bool | None = None,
    upload: Rate | None = None,
    monthly_upload: Size | None = None,
    storage: str | None = None,
    zone: str = "",
    allocation_share: float = 0.75,
    opening_share: float = 0.03,
    preseed_hours: str | None = None,
    preseed_rate: Rate = "8Mbit",
    helps: bool = True,
    dlna: bool = False,
    host_name: list[str] | None = None,
    cors_origin: list[str] | None = None,
    codec: CodecName = "auto",
    log_level: LogLevel = "info",
    config: Config = None,
) -> None:
    """Run a box: play the network's videos, and share them with other boxes.

    Its page at /settings sets the upload, the monthly limit, storage, port mapping and pre-seeding
    hours while it runs. Those that are given here are fixed.

    Examples:
      boxnet box --join INVITE
      boxnet box --upload 5Mbit --storage 50GB --http :8080

    Parameters
    ----------
    join
        The invite from the network's operator. Needed only on the first start.
    join_file
        A file that holds the invite. A new box waits for it to appear.
    data
        The folder for its key and store. The default is in the user's data folder.
    http
        Where the page and videos are served. :8080 opens them to the whole home.
    listen
        Where other boxes connect. The default is :7402, or any free port if that is taken.
    advertise
        Where other boxes reach --listen from outside, if a router changes it.
    upnp
        Ask the home router to forward a port, by PCP, NAT-PMP or UPnP. By default, it asks once
        it finds the router in the way; in a folder that release 1 made, it never does.
    upload
        The most that it sends, such as 800kbit, 2MB/s or unlimited. It always gives way to the
        household. The default is auto, which finds the line's rate; in a folder that release 1
        made, it is 2Mbit.
    monthly_upload
        The most that it sends in a calendar month, such as 100GB, for a metered plan. The default
        is unlimited.
    storage
        The most that it stores, such as 50GB. The default is a tenth of the disk, up to 10GB.
    zone
        A name shared by boxes behind the same link, which then prefer each other.
    allocation_share
        The part of --storage, from 0 to 1, that the tracker may fill ahead of demand.
    opening_share
        The part of --storage, from 0 to 1, for the openings of likely titles, which then start at
        once. They take at most half of what --allocation-share leaves.
    preseed_hours
        The local time of day in which it fetches its allocation, or always. The default is
        02:00-06:00.
    preseed_rate
        How fast it fetches its allocation.
    helps
        Whether it may forward videos that it is not playing, when idle.
    dlna
        Let televisions find and play it. This opens its page and videos to the home's network.
    host_name
        A further name by which browsers may call it, as behind a proxy. May be repeated.
    cors_origin
        A web site that may play its videos, such as https://tv.example.org. May be repeated.
    """
    from boxnet.cli.running import (
        announce,
        import_aiohttp_sparingly,
        parse_advertise,
        prepare_process,
        run_until_stopped,
        start_daemon,
    )

    prepare_process(log_level)
    import_aiohttp_sparingly()

    from dataclasses import replace
    from random import Random

    from boxnet import units
    from boxnet.box.box import Box
    from boxnet.box.settings import BoxSettings
    from boxnet.cli.defaults import disk_bytes
    from boxnet.cli.joining import AnyPortNetwork, become_member
    from boxnet.cli.port_mapping import check_mappable, follow_choice
    from boxnet.coding import load_codec
    from boxnet.files import sole_use
    from boxnet.owner.controls import Controls
    from boxnet.owner.lock import Lock
    from boxnet.runtime import Runtime
    from boxnet.store.folder_disk import FolderDisk
    from boxnet.tasks import Tasks
    from boxnet.web.app import box_app
    from boxnet.web.guards import guarded_app
    from boxnet.web.serving import check_free, serve
    from boxnet.web.settings import settings_routes
    from boxnet.wire.invite import parse_invite
    from boxnet.wire.keys.renewal import keep_renewed
    from boxnet.wire.keys.upkeep import keep_current
    from boxnet.wire.sockets import bind
    from boxnet.wire.tls import TlsNetwork
    from boxnet.wire.whereabouts import BOX_PORT, tracker_addresses

    folder = data.expanduser() if data else default_box_folder()
    invite = parsed("--join", parse_invite, join) if join else None
    page = parsed("--http", units.parse_address, http, HTTP_PORT, "127.0.0.1")
    listener = parsed("--listen", units.parse_address, listen or f":{BOX_PORT}", BOX_PORT)
    wishes = BoxSettings(
        trackers=(),
        listen=listener,
        upload=0,  # `Controls` fills in what the owner can change
        storage=0,
        advertise=parse_advertise(advertise, listener),
        zone=" ".join(zone.split()),
        allocation_share=allocation_share,
        opening_share=opening_share,
        preseed_rate=parsed("--preseed-rate", units.parse_rate, preseed_rate),
        helps=helps,
    )
    given = {
        "upload": upload,
        "monthly_upload": monthly_upload,
        "storage": storage or None,
        "preseed_hours": preseed_hours,
    }
    at_start = _settings_at_start(folder, given, upnp, wishes)
    if upnp:
        check_mappable(listener, wishes.advertise)
    arithmetic = load_codec(codec)

    async def assemble(stack: AsyncExitStack) -> None:
        # Before joining, which may wait for long and spends a use of the invite.
        check_free(page)
        if listen:
            bind(listener).close()
        guarded_app(cors_origins=cors_origin or (), host_names=host_name or ())
        invited = await become_member(folder, invite, join_file)
        network = (TlsNetwork if listen else AnyPortNetwork)(folder)
        base = replace(wishes, trackers=tracker_addresses(folder))
        controls, lock = Controls(folder, base, at_start, disk_bytes(folder)), Lock(folder)
        settings = controls.for_box()
        publisher = network.trust.publishers
        core = Box(Runtime(network, arithmetic), FolderDisk(folder / STORE), publisher, settings)
        app = box_app(core, cors_origins=cors_origin or (), host_names=host_name or ())
        app.add_routes(settings_routes(core, controls, lock, behind_proxy=bool(host_name)))
        controls.watchers.append(lambda: core.change(controls.for_box()))
        await start_daemon(stack, core)
        tasks = Tasks()
        stack.push_async_callback(tasks.stop)
        secret = invited.secret if invited else None
        tasks.spawn_essential(keep_renewed(network, core.tracker.all_known, Random(), secret))
        tasks.spawn_essential(keep_current(network))
        tasks.spawn_essential(controls.keep())
        tasks.spawn(follow_choice(core, controls))
        if dlna:
            from boxnet.dlna.daemon import serve_home
        serving = serve_home(app, page, core, network.own_id) if dlna else serve(app, page)
        served = await stack.enter_async_context(serving)
        log.info(
            "Box %s is on port %d. Upload: %s. Storage: %s, in %s.",
            network.own_id.hex()[:SHORT_ID_CHARS],
            core.port,
            "auto" if settings.finds_upload else units.format_rate(settings.upload),
            units.format_size(settings.storage),
            folder,
        )
        # Whatever the level of the log, and not where scripts look for the URL.
        print(f"To change settings from another device, the code is {lock.code}", file=sys.stderr)
        announce("Watch at", served)

    claim_folder(folder, may_create=bool(invite or join_file))
    with sole_use(folder, "box"):
        run_until_stopped(assemble)


def default_box_folder() -> Path:
    from platformdirs import user_data_path

    return user_data_path("boxnet") / "box"


def _settings_at_start(
    folder: Path, given: Mapping[str, str | None], upnp: bool | None, wishes: "BoxSettings"
) -> dict[str, "Setting"]:
    from boxnet.cli.defaults import defaults_of
    from boxnet.cli.port_mapping import fixed_mapping
    from boxnet.owner.choices import PARSERS, Setting

    fixed = {"port_mapping": fixed_mapping(upnp, wishes)}
    for name, text in given.items():
        if text is not None:
            option = "--" + name.replace("_", "-")
            parsed(option, PARSERS[name], text)
            fixed[name] = text, option
    return {
        name: Setting(default, None, *fixed.get(name, (None, None)))
        for name, default in defaults_of(folder).items()
    }


def claim_folder(folder: Path, *, may_create: bool) -> None:
    """A box evicts files from its store, so it must not move in with anybody else's."""
    from boxnet.cli.defaults import mark_new
    from boxnet.wire.enrol import has_joined, not_joined

    if has_joined(folder):
        return
    if not may_create:
        raise not_joined(folder)
    if (folder / STORE).exists():
        raise BoxnetError(
            f"{folder} has something called {STORE} in it, but is not a box's folder. "
            "Give --data a new or empty folder."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    mark_new(folder)
