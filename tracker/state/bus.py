"""What the trackers of a cluster talk through. It may lose batches, but keeps their order."""

from collections.abc import AsyncGenerator, Sequence
from typing import Protocol


class Bus(Protocol):
    """Failures are raised as BoxnetError."""

    beat_seconds: float  # how often a tracker shows life; the cluster's times are multiples of it

    async def publish(self, batches: Sequence[bytes]) -> None:
        """All in one round trip."""

    def listen(self) -> AsyncGenerator[bytes, None]:
        """Every tracker's batches, the listener's own included."""

    async def hold_lease(self, holder: bytes, seconds: float) -> bool:
        """Take or extend the one lease, unless another has it."""
