"""Snapshots of a box's parts, for the box's page."""

import math
from collections.abc import Sequence
from dataclasses import replace

from boxnet.box.api import SourceStatistics, UplinkStatistics, ViewingStatistics
from boxnet.box.fetch.source import Source
from boxnet.box.playback.adaptive.players import Players
from boxnet.box.playback.adaptive.track import Track
from boxnet.box.playback.readers import Readers
from boxnet.box.playback.viewing import Viewing
from boxnet.box.settings import BoxSettings
from boxnet.box.upload.uplink_record import UplinkRecord
from boxnet.media.catalog import Catalog
from boxnet.sending.uplink import Uplink


def title_id(catalog: Catalog, video: bytes) -> str:
    title = catalog.titles_of_renditions.get(video)
    return (title.id if title else video).hex()


def of_viewings(
    readers: Readers, players: Players, catalog: Catalog, now: float
) -> tuple[ViewingStatistics, ...]:
    """The tracks of one player count as one viewing, of their title."""
    plain = [each for each in readers.viewings if not isinstance(each, Track)]
    viewings = [_of([each], [each], readers, catalog, now) for each in plain]
    for tracks in (player.tracks for player in players.playing):
        if live := [each for each in tracks.all if each in readers.viewings]:
            played = [each for each in live if each.runs_ahead or each.requests] or live
            own = _of(live, played, readers, catalog, now)
            disk, server, boxes = tracks.past_bytes
            viewings.append(
                replace(
                    own,
                    bytes_from_disk=own.bytes_from_disk + disk,
                    bytes_from_server=own.bytes_from_server + server,
                    bytes_from_peers=own.bytes_from_peers + boxes,
                    rung=tracks.played_rung,
                )
            )
    return tuple(viewings)


def _of(
    viewings: Sequence[Viewing],
    played: Sequence[Viewing],
    readers: Readers,
    catalog: Catalog,
    now: float,
) -> ViewingStatistics:
    fetches = [readers.viewings[each] for each in viewings]
    by_box: dict[bytes, list[Source]] = {}
    for fetch in fetches:
        for link, source in fetch.requests.boxes.items():
            by_box.setdefault(link.peer.id, []).append(source)
    return ViewingStatistics(
        video=title_id(catalog, played[0].video.id),
        playhead_seconds=played[0].playhead(now),
        lead_seconds=min(each.lead_seconds(now) for each in played),
        bytes_from_disk=sum(each.bytes_from_disk for each in viewings),
        bytes_from_server=sum(each.bytes_from_server for each in fetches),
        bytes_from_peers=sum(each.bytes_from_peers for each in fetches),
        sources=tuple(
            SourceStatistics(
                box=box.hex()[:8],
                zone=sources[0].zone,
                bytes=sum(each.bytes for each in sources),
                bytes_per_second=sum(s.bytes / max(1.0, now - s.added_at) for s in sources),
                grants=sum(each.granted.bit_count() for each in sources),
            )
            for box, sources in by_box.items()
        ),
        problem=next((readers.problem(each) for each in played if each.is_stuck(now)), ""),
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
