"""What a node holds, and which block it takes from which neighbour.

The naive policies are baselines. Rarity goes through boxnet's picking, the sparing server through
its ledger, and coded blocks are real rows over GF(2^16), whose rank its kernel decides.
"""

from collections.abc import Sequence
from random import Random
from typing import Protocol

from boxnet import bits
from boxnet.coding import stripe_row
from boxnet.coding.matrices import row_reduce, weighted_sum
from boxnet.policy import crowd, picking

SEGMENT_BLOCKS = 10
_SEGMENT = bits.span(0, SEGMENT_BLOCKS)
_ROW_BYTES = 2 * SEGMENT_BLOCKS
_FULL_BYTES = SEGMENT_BLOCKS * _ROW_BYTES
_PREFETCH_CHANCE = 0.1
SERVER = 0

Block = tuple[int, bytes]  # a plain block's number and nothing, or a segment's number and a row


class Policy(Protocol):
    blocks: int
    ready: list[int]  # for each node: the blocks that can be played from the start
    ledger: "Ledger"

    def seed(self, node: int, block: int) -> None: ...

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        """A source and its block. `sources` are the neighbours with upload left, shuffled."""

    def expect(self, node: int, block: Block) -> None:
        """It is on its way, so a fast node asks for something else in the same round."""

    def receive(self, node: int, block: Block) -> None: ...


class Plain:
    """`order` is random, sequential, segment-random or local-rarest."""

    def __init__(
        self, nodes: int, blocks: int, order: str, *, prefetch: bool = False, ledger: bool = False
    ) -> None:
        self.blocks = blocks
        self.ready = [0] * nodes
        self._have = [0] * nodes
        self._expected = [0] * nodes  # with what is on its way
        self._order, self._prefetch = order, prefetch
        self.ledger = Ledger(blocks if ledger else 0)

    def seed(self, node: int, block: int) -> None:
        self.expect(node, (block, b""))
        self.receive(node, (block, b""))

    def expect(self, node: int, block: Block) -> None:
        self._expected[node] |= 1 << block[0]

    def receive(self, node: int, block: Block) -> None:
        self._have[node] |= 1 << block[0]
        self.ready[node] = bits.first_absent(self._have[node], self.ready[node])

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        have, offered = self._have, 0
        if SERVER in sources and (fresh := self.ledger.next_block()) is not None:
            return SERVER, (fresh, b"")
        for source in sources:
            offered |= have[source]
        if not (offered := offered & ~self._expected[node]):
            return None
        if (block := self._pick(node, offered, neighbours, random)) is None:
            return None
        return next(source for source in sources if have[source] >> block & 1), (block, b"")

    def _pick(
        self, node: int, offered: int, neighbours: Sequence[int], random: Random
    ) -> int | None:
        ready = bits.first_absent(self._expected[node], self.ready[node])
        if self._order == "sequential":
            return ready if offered >> ready & 1 else None
        if self._order == "random":
            return _any_member(offered, random)
        starts = [ready - ready % SEGMENT_BLOCKS]
        if self._prefetch:
            later = bits.first_absent(self._expected[node], starts[0] + SEGMENT_BLOCKS)
            starts.insert(random.random() >= _PREFETCH_CHANCE, later - later % SEGMENT_BLOCKS)
        for start in starts:
            if not (askable := offered >> start & _SEGMENT):
                continue
            if self._order == "segment-random":
                return start + _any_member(askable, random)
            once = twice = thrice = often = 0
            for neighbour in neighbours:
                held = self._have[neighbour] >> start & _SEGMENT
                often |= thrice & held
                thrice |= twice & held
                twice |= once & held
                once |= held
            turn = int(random.random() * SEGMENT_BLOCKS)
            chosen = picking.stripes(askable, 1, (~twice, ~thrice, ~often), turn)
            return start + chosen.bit_length() - 1
        return None


class Coded:
    """A node holds a basis for each segment, in reduced form, so equal spans are equal bytes."""

    def __init__(
        self, nodes: int, blocks: int, *, prefetch: bool = False, ledger: bool = False
    ) -> None:
        self.blocks = blocks
        self.ready = [0] * nodes
        # Two segments past the end stay empty, so that looking ahead needs no bounds check.
        self._bases = [[b""] * (blocks // SEGMENT_BLOCKS + 2) for _ in range(nodes)]
        self._expected = [bases[:] for bases in self._bases]  # with what is on its way
        self._prefetch = prefetch
        self.ledger = Ledger(blocks if ledger else 0)

    def seed(self, node: int, block: int) -> None:
        self.expect(node, _as_row(block))
        self.receive(node, _as_row(block))

    def expect(self, node: int, block: Block) -> None:
        segment, row = block
        self._expected[node][segment] = row_reduce(self._expected[node][segment] + row, _ROW_BYTES)

    def receive(self, node: int, block: Block) -> None:
        self._bases[node][block[0]] = self._expected[node][block[0]]
        self.ready[node] = SEGMENT_BLOCKS * self._unfinished(node, self._first(node))

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        if SERVER in sources and (fresh := self.ledger.next_block()) is not None:
            return SERVER, _as_row(fresh)
        segments = [self._unfinished(node, self._first(node))]
        if self._prefetch:
            later = self._unfinished(node, segments[0] + 1)
            segments.insert(random.random() >= _PREFETCH_CHANCE, later)
        for segment in segments:
            mine = self._expected[node][segment]
            for source in sources:
                theirs = self._bases[source][segment]
                if len(theirs) > len(mine) or (
                    theirs
                    and theirs != mine
                    and len(row_reduce(mine + theirs, _ROW_BYTES)) > len(mine)
                ):
                    weights = random.randbytes(2 * len(theirs) // _ROW_BYTES)
                    return source, (segment, weighted_sum(weights, theirs, _ROW_BYTES))
        return None

    def _first(self, node: int) -> int:
        return self.ready[node] // SEGMENT_BLOCKS

    def _unfinished(self, node: int, segment: int) -> int:
        while len(self._expected[node][segment]) == _FULL_BYTES:
            segment += 1
        return segment


class Ledger:
    """The paper's sequential server: whoever asks gets the earliest block that the swarm lacks.

    A block that vanished is not noted, as with the paper's departure counter.
    """

    def __init__(self, blocks: int) -> None:
        self._given = [0] * (blocks // SEGMENT_BLOCKS)
        self._offered: int | None = None

    def next_block(self) -> int | None:
        self._offered = None
        for segment, given in enumerate(self._given):
            if fresh := crowd.hand_out(SEGMENT_BLOCKS, given, _SEGMENT, 0, 1):
                self._offered = segment * SEGMENT_BLOCKS + fresh.bit_length() - 1
                break
        return self._offered

    def note_arrival(self) -> None:
        if self._offered is not None:
            segment, stripe = divmod(self._offered, SEGMENT_BLOCKS)
            self._given[segment] |= 1 << stripe


def _as_row(block: int) -> Block:
    segment, stripe = divmod(block, SEGMENT_BLOCKS)
    return segment, stripe_row(stripe, SEGMENT_BLOCKS)


def _any_member(members: int, random: Random) -> int:
    for _ in range(int(random.random() * members.bit_count())):
        members &= members - 1
    return (members & -members).bit_length() - 1
