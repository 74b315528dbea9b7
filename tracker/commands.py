"""`boxnet tracker`: puts the real network, state and dashboard around the tracker."""

import fcntl
import logging
import resource
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from boxnet.cli.options import Config, HostPort, LogLevel, parsed
from boxnet.errors import BoxnetError
from tracker.state.backends import RedisUrl, is_shared, open_state

if TYPE_CHECKING:
    from boxnet.wire.network import Address

log = logging.getLogger(__name__)

HTTP_PORT = 8000


def tracker(
    *,
    data: Path,
    listen: HostPort = ":7400",
    http: HostPort = f"127.0.0.1:{HTTP_PORT}",
    redis: RedisUrl = None,
    advertise: HostPort | None = None,
    token: str | None = None,
    host_name: list[str] | None = None,
    preseed: Literal["off-peak", "now", "off"] = "off-peak",
    grace: str = "24h",
    advertise_within: list[str] | None = None,
    log_level: LogLevel = "info",
    config: Config = None,
) -> None:
    """Run the tracker, which enrols boxes, knows who has what, and serves the dashboard.

    Examples:
      boxnet tracker --data network
      boxnet tracker --data network --http :8000 --preseed now
      boxnet tracker --data network --redis redis://redis.example.org

    Parameters
    ----------
    data
        The folder that `boxnet init` made, or its tracker subfolder.
    listen
        Where boxes and servers connect.
    http
        Where the dashboard is served. Beyond loopback, it asks for a token.
    advertise
        In a cluster, where boxes reach --listen. The default is its host, or else this machine's
        host name.
    token
        The dashboard's token. If one is needed, the default is made and kept in --data.
    host_name
        A further name by which browsers may call the dashboard. May be repeated.
    preseed
        When boxes fetch their allocation: in their off-peak hours, at once, or never.
    grace
        How long a box may be away before its stripes are given to others.
    advertise_within
        A range, such as 10.0.0.0/8, in which a box may advertise an address that is not the one
        it connects from. May be repeated.
    """
    from boxnet.cli import running

    running.prepare_process(log_level)

    from boxnet.runtime import Runtime
    from boxnet.units import parse_address, parse_duration
    from boxnet.web.serving import serve
    from boxnet.wire.folders import role_folder
    from boxnet.wire.keys.upkeep import keep_current
    from boxnet.wire.network import Role
    from boxnet.wire.tls import TlsNetwork
    from boxnet.wire.whereabouts import TRACKER_PORT
    from tracker.daemon import Tracker
    from tracker.dashboard.access import dashboard_token
    from tracker.dashboard.app import tracker_app
    from tracker.membership.enrolment import Enrolment
    from tracker.membership.roster import Roster
    from tracker.periodic import attempt, rare_collections
    from tracker.settings import TrackerSettings

    folder = role_folder(data.expanduser(), Role.TRACKER)
    page = parsed("--http", parse_address, http, HTTP_PORT, "127.0.0.1")
    listener = parsed("--listen", parse_address, listen, TRACKER_PORT)
    settings = TrackerSettings(
        listen=listener,
        advertise=running.parse_advertise(advertise, listener),
        preseed=preseed,
        grace_seconds=parsed("--grace", parse_duration, grace),
        advertise_within=tuple(map(_parse_range, advertise_within or ())),
        descriptors=resource.getrlimit(resource.RLIMIT_NOFILE)[0],
    )
    network = TlsNetwork(folder)
    runtime = Runtime(network, _CodecOnDemand())

    async def assemble(stack: AsyncExitStack) -> None:
        state, bus = await stack.enter_async_context(open_state(folder, redis))
        enrolment = Enrolment.of(network, state)
        await attempt(enrolment.share_description)
        core = Tracker(runtime, state, enrolment, network.trust.publishers, settings, bus=bus)
        app = tracker_app(
            core.overview,
            Roster(folder, state),
            enrolment,
            dashboard_token(folder, page, token),
            host_names=host_name or (),
        )
        await stack.enter_async_context(rare_collections())
        await running.start_daemon(stack, core)
        running.run_beside(stack, keep_current(network), enrolment.keep_sharing())
        served = await stack.enter_async_context(serve(app, page))
        _make_known(folder, settings.listen._replace(port=core.port), alone=bus is None)
        running.announce("Dashboard at", served)

    with _use_of(folder, shared=is_shared(redis)):
        running.run_until_stopped(assemble)


@contextmanager
def _use_of(folder: Path, *, shared: bool) -> Iterator[None]:
    """Trackers of a cluster may share a folder, but not with one that keeps its state there."""
    from boxnet.files import sole_use

    if not shared:
        with sole_use(folder, "tracker"):
            yield
        return
    with (folder / "lock").open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BoxnetError(f"A tracker without --redis is using {folder}. Stop it.") from None
        yield


class _CodecOnDemand:
    """A tracker handles no blocks, and without the compiled kernel a codec is slow to load."""

    name = "auto"

    def combine(self, rows: Sequence[bytes], blocks: Sequence[bytes]) -> list[bytes]:
        from boxnet.coding import load_codec

        return load_codec(self.name).combine(rows, blocks)


def _make_known(folder: Path, listening: "Address", *, alone: bool) -> None:
    from boxnet.wire.whereabouts import public_addresses, record_listening

    before = public_addresses(folder)
    record_listening(folder, listening)
    log.info("The tracker is on port %d.", listening.port)
    if alone and not set(before) & set(public_addresses(folder)):
        log.warning(
            "Earlier invites point to %s. `boxnet invite` prints one for this port.", before[0]
        )


def _parse_range(text: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(text.strip(), strict=False)
    except ValueError:
        raise BoxnetError(
            f"--advertise-within: {text!r} is not a range of addresses. Write it like 10.0.0.0/8."
        ) from None
