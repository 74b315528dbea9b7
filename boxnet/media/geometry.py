"""How a video is cut into segments, blocks and hash pages."""

from dataclasses import dataclass, field

from boxnet import limits
from boxnet.coding import BLOCK_ALIGN
from boxnet.errors import FormatError

PAGE_SEGMENTS = 32  # one stripe's hashes for about 16 s of video take 512 bytes
SEGMENT_SECONDS = 0.5
SEGMENT_BLOCKS = 16  # as published today; a manifest states its own
_ROUNDED_ABOVE_BYTES = 8 * limits.KIB
_ROUNDED_TO_BITS = 4  # which adds an eighth at most


@dataclass(frozen=True, slots=True)
class Geometry:
    size: int
    block_bytes: int
    segment_blocks: int = SEGMENT_BLOCKS
    stripes: int = limits.MAX_STRIPES
    segment_bytes: int = field(init=False, repr=False, compare=False)
    segments: int = field(init=False, repr=False, compare=False)
    pages: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (
            self.size > 0
            and 0 < self.block_bytes <= limits.MAX_BLOCK_BYTES
            and self.block_bytes % BLOCK_ALIGN == 0
            and 0 < self.segment_blocks <= limits.MAX_SEGMENT_BLOCKS
            and self.segment_blocks <= self.stripes <= limits.MAX_STRIPES
        ):
            raise FormatError(f"A video cannot be cut as {self}.")
        segment_bytes = self.block_bytes * self.segment_blocks
        segments = -(-self.size // segment_bytes)
        if segments > limits.MAX_SEGMENTS:
            raise FormatError(
                f"The video would have {segments:,} segments, and the limit is "
                f"{limits.MAX_SEGMENTS:,}. Split it into parts."
            )
        object.__setattr__(self, "segment_bytes", segment_bytes)
        object.__setattr__(self, "segments", segments)
        object.__setattr__(self, "pages", -(-segments // PAGE_SEGMENTS))

    def page_segments(self, page: int) -> range:
        first = page * PAGE_SEGMENTS
        return range(first, min(first + PAGE_SEGMENTS, self.segments))

    def segment_length(self, segment: int) -> int:
        """The video's bytes in a segment, without the zeros that pad the last one."""
        return min(self.segment_bytes, self.size - segment * self.segment_bytes)

    def split(self, data: bytes) -> list[bytes]:
        """The source blocks of one segment's bytes, padded with zeros."""
        padded, step = data.ljust(self.segment_bytes, b"\0"), self.block_bytes
        return [padded[start : start + step] for start in range(0, self.segment_bytes, step)]


def geometry_for(size: int, duration: float) -> Geometry:
    """Choose the block size that makes a segment last about half a second."""
    segments = min(max(duration / SEGMENT_SECONDS, 1), limits.MAX_SEGMENTS)
    block_bytes = BLOCK_ALIGN * -int(-size // (segments * SEGMENT_BLOCKS * BLOCK_ALIGN))
    if block_bytes > _ROUNDED_ABOVE_BYTES:
        # blake3 makes a pass for each set bit of the KiB: 15,744 bytes cost three times 16,384.
        step = 1 << block_bytes.bit_length() - _ROUNDED_TO_BITS
        block_bytes += -block_bytes % step
    return Geometry(size, min(max(block_bytes, limits.MIN_BLOCK_BYTES), limits.MAX_BLOCK_BYTES))
