"""The swarm of section 5. A step is the time that one piece plays.

A viewer and its helpers act as one party, which holds pieces together. The server sends a piece
only when it is due. Bartering is piece for piece, which alone could never start, since a newcomer
has nothing that others lack. The paper does not say how it starts; here, as in BitTorrent, one
upload slot beside the four partners' is given without return.

Arrivals are a quiet spell and then a flash crowd of the same length, which rises, holds and falls.
"""

from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.typing import NDArray

from boxnet.policy import helping
from swarmlab.papers.garbacki.closed_forms import bartering_upload
from swarmlab.papers.garbacki.strategies import Strategy

PIECES = 497  # 265 s at 1,500 kbit/s, in pieces of 100 kB
UPLOAD, DOWNLOAD = 384 / 1500, 1.0  # in bitrates
VIEWERS, _PEAK_VIEWERS, _QUIET_VIEWERS = 5, 8, 0.4  # at a time; the first is the crowd's mean
_RAMP_SHARE = (_PEAK_VIEWERS - VIEWERS) / (_PEAK_VIEWERS - _QUIET_VIEWERS)  # which gives that mean
_PARTNERS = 4
_GIFT_SHARE = 1 / (_PARTNERS + 1)
_BUFFER_PIECES = 10
_PARTNER_STEPS = 20  # about BitTorrent's ten seconds
_BLOCKS = 16


def exclusive_upload(helpers: int) -> float:
    return bartering_upload(UPLOAD, DOWNLOAD, helpers)


def expected_viewers(phase: float) -> float:
    """The crowd lasts from phase 0 to 1."""
    height = min(max(min(phase, 1 - phase) / _RAMP_SHARE, 0), 1)
    return _QUIET_VIEWERS + height * (_PEAK_VIEWERS - _QUIET_VIEWERS)


class _Party:
    """A viewer, or a helper box that wants only a slice."""

    def __init__(self, wanted: NDArray[np.bool_]) -> None:
        self.have = np.zeros(len(wanted), bool)
        self.lacking = wanted
        self.bits = 0  # the same two, for quick comparison
        self.lacking_bits = int.from_bytes(
            np.packbits(wanted, bitorder="little").tobytes(), "little"
        )
        self.playhead = 0
        self.barter_credit = self.gift_credit = 0.0
        self.partners: list[_Party] = []
        self.helper_boxes: list[_Party] = []


@dataclass
class Swarm:
    upload: float  # of a party, in bitrates
    strategy: Strategy
    seed: int
    bartering: bool = True
    pieces: int = PIECES
    helper_boxes: int = 0  # that come and go with each viewer, and forward to all; no bartering

    def server_share(self, viewings: int) -> float:
        """Until the last has finished. About `viewings` come in the crowd."""
        self._random, arrivals = Random(self.seed), Random(f"arrivals {self.seed}")
        self._copies = np.zeros(self.pieces, np.int64)
        self._slices = 0
        viewers: list[_Party] = []
        from_server = played = 0
        crowd_steps = self.pieces * viewings // VIEWERS
        for step in range(-crowd_steps, crowd_steps + self.pieces):
            chance = expected_viewers(step / crowd_steps) / self.pieces
            if arrivals.random() < chance and step < crowd_steps:
                viewers.append(self._newcomer())
            parties = viewers + [box for each in viewers for box in each.helper_boxes]
            for party in self._random.sample(parties, len(parties)):
                if self.bartering and (step % _PARTNER_STEPS == 0 or not party.playhead):
                    others = [other for other in parties if other is not party]
                    party.partners = self._random.sample(others, min(_PARTNERS, len(others)))
                self._upload(party, parties)
            for party in viewers[:]:
                if not party.have[party.playhead]:
                    self._take(party, party.playhead)
                    from_server += 1
                played += 1
                party.playhead += 1
                if party.playhead == self.pieces:
                    for each in party, *party.helper_boxes:
                        self._copies -= each.have
                    viewers.remove(party)
        return from_server / max(1, played)

    def _newcomer(self) -> _Party:
        viewer = _Party(np.ones(self.pieces, bool))
        stripes = helping.slice_stripes(UPLOAD, 1 / _BLOCKS, VIEWERS, _BLOCKS)
        for _ in range(self.helper_boxes):
            self._slices += stripes
            wanted = (np.arange(self.pieces) + self._slices) % _BLOCKS < stripes
            viewer.helper_boxes.append(_Party(wanted))
        return viewer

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
            if not (wanting := [other for other in parties if party.bits & other.lacking_bits]):
                break
            self._send(party, self._random.choice(wanting))
            party.gift_credit -= 1

    def _send(self, sender: _Party, receiver: _Party) -> None:
        offered = (sender.have & receiver.lacking).nonzero()[0]
        in_buffer = offered[0] < receiver.playhead + _BUFFER_PIECES
        if in_buffer and self._random.random() * self.upload < 1:
            self._take(receiver, int(offered[0]))
        else:
            self._take(receiver, self.strategy(offered, self._copies, self._random))

    def _take(self, party: _Party, piece: int) -> None:
        party.have[piece], party.lacking[piece] = True, False
        party.bits |= 1 << piece
        party.lacking_bits &= ~party.bits
        self._copies[piece] += 1
