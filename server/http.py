"""The routes of a server. Videos leave it only over links to boxes, never over HTTP."""

from collections.abc import Iterator
from typing import Protocol

from aiohttp import web

from boxnet.web.answers import Metric, status_routes
from boxnet.web.guards import guarded_app
from boxnet.web.key_metrics import key_metrics
from boxnet.wire.keys.trust import Trust
from server.statistics import ServerStatistics


class ServerView(Protocol):
    def statistics(self) -> ServerStatistics: ...


def server_app(server: ServerView, trust: Trust) -> web.Application:
    # It shows only totals and changes nothing, so monitoring may call it by any name.
    app = guarded_app(any_host=True)

    def metrics() -> list[Metric]:
        return [*_metrics(server.statistics()), *key_metrics(trust)]

    app.add_routes(status_routes("server", server.statistics, metrics))
    return app


def _metrics(server: ServerStatistics) -> Iterator[Metric]:
    yield Metric("sent_bytes", "counter", "Bytes sent to boxes, for any reason.", server.bytes_sent)
    yield Metric("sent_blocks", "counter", "Blocks sent to boxes.", server.blocks_sent)
    yield Metric("queued_blocks", "gauge", "Blocks asked for and not sent.", server.blocks_queued)
    yield Metric("boxes", "gauge", "Boxes with a link to this server.", server.boxes)
    yield Metric("videos", "gauge", "Videos in the catalog.", server.videos)
    yield Metric(
        "tracker_connected", "gauge", "1 with a link to a tracker.", server.tracker_connected
    )
    meaning = "1 while the library awaits the new publisher's signature."
    yield Metric("library_key_replaced", "gauge", meaning, server.library_key_replaced)
    if (measured := server.measured_upload_bytes_per_second) is not None:
        yield Metric("measured_upload_bytes_per_second", "gauge", "The uplink's rate.", measured)
