"""Snapshots of a box's parts, for the box's page."""

import math

from boxnet.box.api import SourceStatistics, UplinkStatistics, ViewingStatistics
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.playback.viewing import Viewing
from boxnet.box.settings import BoxSettings
from boxnet.box.upload.uplink_record import UplinkRecord
from boxnet.sending.uplink import Uplink


def of_viewing(viewing: Viewing, fetch: Fetch, problem: str, now: float) -> ViewingStatistics:
    playhead = viewing.playhead(now)
    return ViewingStatistics(
        video=viewing.video.id.hex(),
        playhead_seconds=playhead,
        lead_seconds=max(0.0, viewing.video.seconds_at(viewing.window.first) - playhead),
        bytes_from_disk=viewing.bytes_from_cache + viewing.assembly.bytes_from_disk,
        bytes_from_server=fetch.bytes_from_server,
        bytes_from_peers=fetch.bytes_from_peers,
        sources=tuple(
            SourceStatistics(
                box=source.link.peer.id.hex()[:8],
                zone=source.zone,
                bytes=source.bytes,
                bytes_per_second=source.bytes / max(1.0, now - source.added_at),
                grants=source.granted.bit_count(),
            )
            for source in fetch.requests.boxes.values()
        ),
        problem=problem if viewing.is_stuck(now) else "",
    )


def of_uplink(uplink: Uplink, settings: BoxSettings, record: UplinkRecord) -> UplinkStatistics:
    limit, monthly = settings.upload, settings.monthly_upload
    return UplinkStatistics(
        measured_bytes_per_second=uplink.line.measured,
        limit_bytes_per_second=None if math.isinf(limit) else limit,
        keeps_old_default=settings.keeps_old_upload,
        gives_way=uplink.gives_way,
        month_bytes=record.month_bytes,
        monthly_limit_bytes=None if math.isinf(monthly) else int(monthly),
        paused=settings.paused,
    )
