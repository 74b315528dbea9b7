"""What a box has counted since it started. Bytes are those of blocks, without framing."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Meter:
    bytes_from_server: int = 0
    bytes_from_peers: int = 0
    bytes_watched: int = 0
    useless_bytes: int = 0
    stall_seconds: float = 0.0
    # These two are emptied by each report to the tracker.
    startups_seconds: list[float] = field(default_factory=list)
    flows: dict[bytes, int] = field(default_factory=dict)

    def count_from_peer(self, box: bytes, size_bytes: int) -> None:
        self.bytes_from_peers += size_bytes
        self.flows[box] = self.flows.get(box, 0) + size_bytes
