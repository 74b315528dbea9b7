"""What has arrived of one unfinished segment. Only its `BlockSink` changes it."""

from collections.abc import Mapping

from boxnet import bits
from boxnet.coding import Decoder


class PartialSegment:
    __slots__ = ("decoder", "held", "needed", "on_own_disk", "recoded_from", "suspects", "wanted")

    def __init__(self, segment_blocks: int, wanted: int, needed: int, on_own_disk: int) -> None:
        self.decoder = Decoder(segment_blocks)
        self.wanted = wanted  # stripes that would be of use
        self.needed = needed  # the rank at which it is finished
        self.held = 0  # verified stripes
        self.on_own_disk = on_own_disk  # stripes that are being read from there
        self.recoded_from: list[bytes] = []  # the senders of `decoder.recoded`
        self.suspects: list[tuple[bytes, bytes, bytes]] = []  # sender, row, payload

    def add(self, blocks: Mapping[int, bytes]) -> int:
        """Take verified blocks, by stripe. Returns how many were of use."""
        stripes, rank = bits.of(blocks), self.decoder.rank
        if not stripes & ~self.wanted and self.decoder.add_all(blocks):
            self.wanted ^= stripes
            self.held |= stripes
            return len(blocks)
        for stripe, payload in blocks.items():
            if bit := self.wanted & 1 << stripe:
                self.wanted ^= bit
                if self.decoder.add_stripe(stripe, payload):
                    self.held |= bit
        return self.decoder.rank - rank
