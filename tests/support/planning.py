"""Networks and catalogs for the planner's tests."""

from boxnet.media.catalog import Entry
from tracker.planning.model import BoxProfile, Demand, Title

MBIT = 125_000


def equal_network(*, boxes, titles, capacity, upload_mbit, uptime=1.0):
    """Titles last 600 s at 2 Mbit/s. `capacity` is in titles' worth."""
    size = 600 * 2 * MBIT
    return (
        [Title(number.to_bytes(2), size, 600) for number in range(titles)],
        [
            BoxProfile(number.to_bytes(2), "", int(capacity * size), upload_mbit * MBIT, uptime)
            for number in range(boxes)
        ],
    )


def zipf_demand(titles, exponent=1.0, load=1.0):
    return Demand({"": {title.id: rank**-exponent for rank, title in enumerate(titles, 1)}}, load)


def entry(number, title="", published_at=0.0):
    video = bytes([number]) * 32
    return Entry(video, 1, title, f"file{number}.mp4", "video/mp4", 1000, 1.0, published_at, False)
