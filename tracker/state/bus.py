"""What the trackers of a cluster talk through. It may lose batches, but keeps their order."""

from collections.abc import AsyncGenerator, Sequence
from typing import Protocol

EVERYBODY = b""


class Bus(Protocol):
    """Failures are raised as BoxnetError."""

    beat_seconds: float  # how often a tracker shows life; the cluster's times are multiples of it

    async def publish(self, batches: Sequence[tuple[bytes, bytes]]) -> None:
        """All in one round trip. Each comes after the id of its receiver, or EVERYBODY."""

    def listen(self, own_id: bytes) -> AsyncGenerator[bytes, None]:
        """The batches for everybody, the listener's own included, and those for it alone."""

    async def hold_lease(self, holder: bytes, seconds: float) -> bool:
        """Take or extend the one lease, unless another has it."""
