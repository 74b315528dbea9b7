"""One unfinished segment: what has arrived, and what has been asked of whom."""

from collections.abc import Mapping

from boxnet.coding import Decoder


class Slot:
    __slots__ = (
        "asked_before",
        "backed",
        "claim_at",
        "decoder",
        "held",
        "needed",
        "pending",
        "recoded_from",
        "recoded_pending",
        "suspects",
        "wanted",
    )

    def __init__(self, segment_blocks: int, wanted: int, needed: int) -> None:
        self.decoder = Decoder(segment_blocks)
        self.wanted = wanted  # stripes that would be of use
        self.needed = needed  # the rank at which it is finished
        self.held = 0  # verified stripes
        self.pending = 0  # asked of boxes
        self.backed = 0  # asked of the server, or being read from the own disk
        self.recoded_pending = 0
        self.asked_before = False  # a request for it ran out
        self.claim_at = 0.0  # when to claim it from the server again; 0 if it never was
        self.recoded_from: list[bytes] = []  # the senders of `decoder.recoded`
        self.suspects: list[tuple[bytes, bytes, bytes]] = []  # sender, row, payload

    def short(self) -> int:
        """The rank that nobody has been asked for."""
        asked = (self.pending | self.backed).bit_count() + self.recoded_pending
        return self.needed - self.decoder.rank - asked

    def add(self, blocks: Mapping[int, bytes]) -> int:
        """Take verified blocks, by stripe. Returns how many were of use."""
        arrived, rank = 0, self.decoder.rank
        for stripe, payload in blocks.items():
            if bit := self.wanted & 1 << stripe:
                arrived |= bit
                if self.decoder.add_stripe(stripe, payload):
                    self.held |= bit
        self.wanted ^= arrived
        self.pending &= ~arrived
        self.backed &= ~arrived
        return self.decoder.rank - rank
