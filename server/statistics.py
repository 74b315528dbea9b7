"""What a server tells of itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ServerStatistics:
    bytes_sent: int  # to boxes, for any reason
    blocks_sent: int
    blocks_queued: int
    boxes: int
    videos: int
    tracker_connected: bool
    tracker_problem: str
    measured_upload_bytes_per_second: float | None = None  # None until the uplink was once full
    library_key_replaced: bool = False  # so boxes refuse its catalog and manifests
