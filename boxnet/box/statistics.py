"""A snapshot of one viewing, for the box's page."""

from boxnet.box.api import SourceStatistics, ViewingStatistics
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.playback.viewing import Viewing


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
