"""The swarm of section 5. A step is the time that one piece plays.

A viewer and its helpers act as one party, which holds pieces together. The server sends a piece
only when it is due. Bartering is piece for piece, which alone could never start, since a newcomer
has nothing that others lack. The paper does not say how it starts; here, as in BitTorrent, one
upload slot beside the four partners' is given without return.
"""

from dataclasses import dataclass
from random import Random

import numpy as np

from boxnet.policy import helping
from swarmlab.papers.garbacki.closed_forms import bartering_upload
from swarmlab.papers.garbacki.strategies import Strategy

PIECES = 497  # 265 s at 1,500 kbit/s, in pieces of 100 kB
UPLOAD, DOWNLOAD = 384 / 1500, 1.0  # in bitrates
VIEWERS = 5  # at a time, on average
_PARTNERS = 4
_GIFT_SHARE = 1 / (_PARTNERS + 1)
_BUFFER_PIECES = 10
_PARTNER_STEPS = 20  # about BitTorrent's ten seconds
_BLOCKS = 16


def exclusive_upload(helpers: int) -> float:
    return bartering_upload(UPLOAD, DOWNLOAD, helpers)


def shared_upload(helpers: int) -> float:
    """The upload for each viewer where helper boxes forward to all, net of what they take."""
    stripes = helping.slice_stripes(UPLOAD, 1 / _BLOCKS, VIEWERS, _BLOCKS)
    return UPLOAD + helpers * helping.gain(UPLOAD, stripes, 1 / _BLOCKS, VIEWERS)


class _Party:
    def __init__(self, pieces: int) -> None:
        self.have = np.zeros(pieces, bool)
        self.bits = 0  # the same, for quick comparison
        self.playhead = 0
        self.barter_credit = self.gift_credit = 0.0
        self.partners: list[_Party] = []


@dataclass
class Swarm:
    upload: float  # of a party, in bitrates
    strategy: Strategy
    seed: int
    bartering: bool = True
    pieces: int = PIECES

    def server_share(self, viewings: int) -> float:
        """Over `viewings` arrivals, from the moment that the first has finished."""
        self._random, arrivals = Random(self.seed), Random(f"arrivals {self.seed}")
        self._copies = np.zeros(self.pieces, np.int64)
        parties: list[_Party] = []
        from_server = played = 0
        for step in range(self.pieces + self.pieces * viewings // VIEWERS):
            if arrivals.random() < VIEWERS / self.pieces:
                parties.append(_Party(self.pieces))
            for party in self._random.sample(parties, len(parties)):
                if step % _PARTNER_STEPS == 0 or not party.playhead:
                    others = [other for other in parties if other is not party]
                    party.partners = self._random.sample(others, min(_PARTNERS, len(others)))
                self._upload(party, parties)
            for party in parties[:]:
                late = not party.have[party.playhead]
                if late:
                    self._take(party, party.playhead)
                if step >= self.pieces:
                    played += 1
                    from_server += late
                party.playhead += 1
                if party.playhead == self.pieces:
                    self._copies -= 1
                    parties.remove(party)
        return from_server / max(1, played)

    def _upload(self, party: _Party, parties: list[_Party]) -> None:
        if self.bartering and party.bits.bit_count() == self.pieces:
            return  # it has nothing to gain any more
        gifts = self.upload * (_GIFT_SHARE if self.bartering else 1)
        party.gift_credit = min(party.gift_credit, 1) + gifts
        party.barter_credit = min(party.barter_credit, 1) + self.upload - gifts
        while party.barter_credit >= 1:
            willing = [
                other
                for other in party.partners
                if other.barter_credit >= 1
                and party.bits & ~other.bits
                and other.bits & ~party.bits
            ]
            if not willing:
                break
            other = self._random.choice(willing)
            for sender, receiver in (party, other), (other, party):
                self._send(sender, receiver)
                sender.barter_credit -= 1
        while party.gift_credit >= 1:
            if not (wanting := [other for other in parties if party.bits & ~other.bits]):
                break
            self._send(party, self._random.choice(wanting))
            party.gift_credit -= 1

    def _send(self, sender: _Party, receiver: _Party) -> None:
        offered = (sender.have > receiver.have).nonzero()[0]
        in_buffer = offered[0] < receiver.playhead + _BUFFER_PIECES
        if in_buffer and self._random.random() * self.upload < 1:
            self._take(receiver, int(offered[0]))
        else:
            self._take(receiver, self.strategy(offered, self._copies, self._random))

    def _take(self, party: _Party, piece: int) -> None:
        party.have[piece] = True
        party.bits |= 1 << piece
        self._copies[piece] += 1
