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

    def seed(self, node: int, block: int) -> None: ...

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        """A source and its block. `sources` are the neighbours with upload left, shuffled."""

    def receive(self, node: int, block: Block) -> None: ...


class Plain:
    """`order` is random, sequential, segment-random or local-rarest."""

    def __init__(
        self, nodes: int, blocks: int, order: str, *, prefetch: bool = False, ledger: bool = False
    ) -> None:
        self.blocks = blocks
        self.ready = [0] * nodes
        self._have = [0] * nodes
        self._order, self._prefetch = order, prefetch
        self._ledger = _Ledger(blocks if ledger else 0)

    def seed(self, node: int, block: int) -> None:
        self.receive(node, (block, b""))

    def receive(self, node: int, block: Block) -> None:
        self._have[node] |= 1 << block[0]
        self.ready[node] = bits.first_absent(self._have[node], self.ready[node])

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        have, offered = self._have, 0
        if SERVER in sources and (fresh := self._ledger.next_block()) is not None:
            return SERVER, (fresh, b"")
        for source in sources:
            offered |= have[source]
        if not (offered := offered & ~have[node]):
            return None
        if (block := self._pick(node, offered, neighbours, random)) is None:
            return None
        return next(source for source in sources if have[source] >> block & 1), (block, b"")

    def _pick(
        self, node: int, offered: int, neighbours: Sequence[int], random: Random
    ) -> int | None:
        ready = self.ready[node]
        if self._order == "sequential":
            return ready if offered >> ready & 1 else None
        if self._order == "random":
            return _any_member(offered, random)
        starts = [ready - ready % SEGMENT_BLOCKS]
        if self._prefetch:
            later = bits.first_absent(self._have[node], starts[0] + SEGMENT_BLOCKS)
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
        self._prefetch = prefetch
        self._ledger = _Ledger(blocks if ledger else 0)

    def seed(self, node: int, block: int) -> None:
        self.receive(node, _as_row(block))

    def receive(self, node: int, block: Block) -> None:
        segment, row = block
        self._bases[node][segment] = row_reduce(self._bases[node][segment] + row, _ROW_BYTES)
        self.ready[node] = SEGMENT_BLOCKS * self._unfinished(node, self._first(node))

    def choose(
        self, node: int, sources: Sequence[int], neighbours: Sequence[int], random: Random
    ) -> tuple[int, Block] | None:
        if SERVER in sources and (fresh := self._ledger.next_block()) is not None:
            return SERVER, _as_row(fresh)
        segments = [self._first(node)]
        if self._prefetch:
            later = self._unfinished(node, segments[0] + 1)
            segments.insert(random.random() >= _PREFETCH_CHANCE, later)
        for segment in segments:
            mine = self._bases[node][segment]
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
        while len(self._bases[node][segment]) == _FULL_BYTES:
            segment += 1
        return segment


class _Ledger:
    """Whoever asks the server gets the earliest block that nobody was given, while any is left."""

    def __init__(self, blocks: int) -> None:
        self._given = [0] * (blocks // SEGMENT_BLOCKS)

    def next_block(self) -> int | None:
        for segment, given in enumerate(self._given):
            if fresh := crowd.hand_out(SEGMENT_BLOCKS, given, _SEGMENT, 0, 1):
                self._given[segment] |= fresh
                return segment * SEGMENT_BLOCKS + fresh.bit_length() - 1
        return None


def _as_row(block: int) -> Block:
    segment, stripe = divmod(block, SEGMENT_BLOCKS)
    return segment, stripe_row(stripe, SEGMENT_BLOCKS)


def _any_member(members: int, random: Random) -> int:
    for _ in range(int(random.random() * members.bit_count())):
        members &= members - 1
    return (members & -members).bit_length() - 1
