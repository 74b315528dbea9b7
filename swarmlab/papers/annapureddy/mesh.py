"""The simulator of section III: a random mesh in rounds of 30 s, in which a link moves one block.

A block that arrives in one round can be passed on in the next. Node 0 is the server, if any.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from boxnet.policy import sourcing
from swarmlab.papers.annapureddy.policies import SERVER, Block, Policy

_ROUND_SECONDS = 30.0
_FIRST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 6
_LEAVE_CHANCE = 0.5  # in each round after finishing
_FINISHED_SHARE = 0.95  # the last few cannot move a median
_MOST_ROUNDS_PER_BLOCK = 12


@dataclass(frozen=True)
class Scenario:
    arrivals: Sequence[int]  # each node's first round
    uploads: Sequence[int]  # in blocks for each round; a download is the same, but at least 1
    holders: int = 1  # the first nodes share one copy. They stay, or it could be lost.
    leaving: bool = True
    vanishing: float = 0.0  # the share of the server's blocks that reach nobody


def sustainable(steps: Sequence[tuple[float, float]], setup_rounds: float, blocks: float) -> float:
    """The slope of the steepest line from the set-up time that stays under the blocks ready."""
    slopes = (ready / (rounds - setup_rounds) for rounds, ready in steps if rounds > setup_rounds)
    return min(slopes, default=blocks)


class Mesh:
    def __init__(self, scenario: Scenario, policy: Policy, seed: int) -> None:
        self._scenario, self._policy, self._random = scenario, policy, Random(seed)
        self._neighbours: list[list[int]] = [[] for _ in scenario.arrivals]
        self._present: list[int] = []
        self._downloads = [max(1, upload) for upload in scenario.uploads]
        # For each node: (rounds since it came, blocks ready until then), whenever more got ready.
        self._steps: list[list[tuple[int, int]]] = [[] for _ in scenario.arrivals]
        for turn, block in enumerate(self._random.sample(range(policy.blocks), policy.blocks)):
            policy.seed(turn % scenario.holders, block)

    def run(self) -> "Mesh":
        scenario, ready, blocks = self._scenario, self._policy.ready, self._policy.blocks
        waiting = sorted(range(len(ready)), key=lambda node: -scenario.arrivals[node])
        for now in range(max(scenario.arrivals) + _MOST_ROUNDS_PER_BLOCK * blocks):
            while waiting and scenario.arrivals[waiting[-1]] <= now:
                self._join(waiting.pop())
            before = ready[:]
            idle = self._exchange()
            for node in self._present[:]:
                if ready[node] > before[node]:
                    self._steps[node].append((now + 1 - scenario.arrivals[node], before[node]))
                elif ready[node] == blocks and scenario.leaving and node >= scenario.holders:
                    self._maybe_leave(node)
            for node in idle:
                if sourcing.is_idle(_ROUND_SECONDS, wanted_more=ready[node] < blocks):
                    self._link(node, self._random.choice(self._present))
            if ready.count(blocks) >= _FINISHED_SHARE * len(ready):
                break
        for node, steps in enumerate(self._steps):
            if ready[node] < blocks:
                steps.append((now + 2 - scenario.arrivals[node], ready[node]))
        return self

    def playback_rates(self, setup_rounds: int) -> list[float]:
        """Of every node but the server."""
        blocks, viewers = self._policy.blocks, self._steps[self._scenario.holders == 1 :]
        return [sustainable(steps, setup_rounds, blocks) for steps in viewers]

    def _exchange(self) -> list[int]:
        """Run one round, and return the nodes that got nothing."""
        policy, random, ready = self._policy, self._random, self._policy.ready
        up = list(self._scenario.uploads)
        down = [each * (ready[node] < policy.blocks) for node, each in enumerate(self._downloads)]
        sent: list[tuple[int, Block]] = []

        def fetch(node: int, sources: list[int]) -> int | None:
            choice = policy.choose(node, sources, self._neighbours[node], random)
            if choice is None:
                return None
            source, block = choice
            up[source] -= 1
            down[node] -= 1
            if source != SERVER or random.random() >= self._scenario.vanishing:
                policy.expect(node, block)
                sent.append((node, block))
                if source == SERVER:
                    policy.ledger.note_arrival()
            return source

        wanting = [node for node in self._present if down[node]]
        turns = [node for node in wanting for _ in range(down[node])]
        turns.sort(key=lambda _: random.random())
        for node in turns:
            if down[node] and (sources := [each for each in self._neighbours[node] if up[each]]):
                first = int(random.random() * len(sources))
                source = fetch(node, sources[first:] + sources[:first])
                if source is not None and up[node] and down[source]:
                    fetch(source, [node])  # an exchange is preferred to free-loading
        for node, block in sent:
            policy.receive(node, block)
        return [node for node in wanting if down[node] == self._downloads[node]]

    def _join(self, node: int) -> None:
        roomy = [each for each in self._present if len(self._neighbours[each]) < _MOST_NEIGHBOURS]
        for other in self._random.sample(roomy, min(_FIRST_NEIGHBOURS, len(roomy))):
            self._link(node, other)
        self._present.append(node)

    def _maybe_leave(self, node: int) -> None:
        if self._random.random() < _LEAVE_CHANCE:
            self._present.remove(node)
            while self._neighbours[node]:
                self._neighbours[self._neighbours[node].pop()].remove(node)

    def _link(self, node: int, other: int) -> None:
        neighbours = self._neighbours
        if other == node or other in neighbours[node]:
            return
        for end in node, other:
            if len(neighbours[end]) == _MOST_NEIGHBOURS:
                dropped = neighbours[end].pop(int(self._random.random() * _MOST_NEIGHBOURS))
                neighbours[dropped].remove(end)
        neighbours[node].append(other)
        neighbours[other].append(node)
