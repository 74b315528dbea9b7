"""The server share that an allocation will give, from maximum flows over sampled peaks.

In a peak, each box is online or not, and watches a title or not. A viewer takes what it can from
its own disk. The rest flows from uplinks, and the server sends whatever does not:

    source -> box -> a title's holders -> the title -> sink
                \\------ its viewers ------/

Holders can give only the rank that they have between them. Viewers of a title pass on anything,
except that the rank which no box has must come from the server once.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from tracker.planning.model import Allocations, BoxProfile, Demand, Title
from tracker.planning.solver.problem import (
    Floats,
    Holdings,
    Ints,
    Problem,
    places_in_runs,
    popcount,
)

HOLDERS_PER_VIEWER = 32  # about as many as a box pulls from
_SAMPLED_VIEWERS = 10_000  # over all peaks; the standard error is then about 0.3 points
_MAX_SAMPLED_BOXES = 2_000_000
_FLOW_UNITS = 1 << 30  # all demand, in the solver's 32-bit integers


def predict(
    titles: Iterable[Title],
    boxes: Iterable[BoxProfile],
    demand: Demand,
    allocations: Allocations,
    seed: int = 0,
) -> float:
    """The expected server share at the peak. It is 1 with no boxes or no titles."""
    problem = Problem(titles, boxes, demand)
    return Peaks(problem, seed).server_share(Holdings.of(problem, allocations))


class Peaks:
    """One set of sampled peaks, so that allocations are compared on the same requests."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem = problem
        self._seed = seed
        random = np.random.default_rng([seed, 1])
        boxes, titles = len(problem.box_ids), len(problem.title_ids)
        viewers = max(1.0, float(problem.viewers.sum()))
        peaks = 1 + int(min(_SAMPLED_VIEWERS / viewers, _MAX_SAMPLED_BOXES / max(boxes, 1)))
        self._online = random.random((peaks, boxes)) < problem.uptime
        watching = self._online & (random.random((peaks, boxes)) < problem.load) & (titles > 0)
        self._peak, self._box = np.nonzero(watching)
        self._title = np.zeros(len(self._box), np.int64)
        for audience, shares in enumerate(problem.on_screen):
            members = np.flatnonzero(problem.audience[self._box] == audience)
            # Evenly spaced draws, shuffled: every title gets its share, with less noise.
            draws = (random.permutation(len(members)) + random.random()) / max(1, len(members))
            self._title[members] = np.searchsorted(np.cumsum(shares)[:-1], draws, side="right")
        # A swarm is the viewers of one title in one peak.
        swarms, self._swarm = np.unique(self._peak * titles + self._title, return_inverse=True)
        self._swarm_peak, self._swarm_title = np.divmod(swarms, max(1, titles))
        self._swarm_size = np.bincount(self._swarm)

    def server_share(self, holdings: Holdings) -> float:
        if not len(self._box):
            return 1.0
        problem, swarms = self._problem, len(self._swarm_size)
        blocks = problem.blocks[self._swarm_title]
        lacks = problem.blocks[self._title] - holdings.counts_at(self._title, self._box)
        need = np.bincount(self._swarm, lacks)
        swarm, entry = self._reachable_holders(holdings)
        rank = np.minimum(self._rank(holdings, swarm, entry), blocks)
        missing = blocks - rank
        short = np.bincount(self._swarm, lacks > 0)
        # A holder's stripes serve every viewer that is short of some, other than itself.
        holder = self._swarm_peak[swarm] * len(problem.box_ids) + holdings.box[entry]
        viewer = self._peak * len(problem.box_ids) + self._box
        short_of = np.full(self._online.size, -1)
        short_of[viewer[lacks > 0]] = self._swarm[lacks > 0]
        offer = holdings.count[entry] * (short[swarm] - (short_of[holder] == swarm))
        # What is missing cannot exceed what the best stocked viewer lacks.
        np.minimum.at(missing, self._swarm, lacks)

        rate = problem.bitrate[self._swarm_title] / blocks
        watched = float((self._swarm_size * blocks) @ rate)
        uplinks = 2 + np.arange(self._online.size)
        held = 2 + self._online.size + np.arange(swarms)
        wanted = held + swarms
        flow = _maximum_flow(
            [
                (0 * uplinks, uplinks, (self._online * problem.upload).ravel()),
                (uplinks[holder], held[swarm], offer * rate[swarm]),
                (held, wanted, (need - missing * self._swarm_size) * rate),
                (
                    uplinks[viewer],
                    wanted[self._swarm],
                    (need[self._swarm] - lacks) * rate[self._swarm] * problem.met[self._box],
                ),
                (wanted, np.ones_like(wanted), (need - missing) * rate),
            ],
            watched,
        )
        return max(0.0, (float(need @ rate) - flow) / watched)

    def _reachable_holders(self, holdings: Holdings) -> tuple[Ints, Ints]:
        """(swarm, entry) pairs: the online holders that a swarm's viewers can meet."""
        problem, random = self._problem, np.random.default_rng([self._seed, 2])
        serving = np.flatnonzero(problem.upload[holdings.box] > 0)
        serving = serving[np.argsort(holdings.title[serving] + random.random(len(serving)))]
        holders = np.bincount(holdings.title[serving], minlength=len(problem.title_ids))
        first, holders = (
            (np.cumsum(holders) - holders)[self._swarm_title],
            holders[self._swarm_title],
        )
        available = max(float((problem.uptime * problem.met).mean()), 1 / len(problem.met))
        reach = self._swarm_size * HOLDERS_PER_VIEWER / available
        asked = np.minimum(holders, np.ceil(reach).astype(np.int64))
        swarm = np.repeat(np.arange(len(asked)), asked)
        place = places_in_runs(asked) + random.integers(1 << 30, size=len(asked))[swarm]
        entry = serving[first[swarm] + place % holders[swarm]]
        online = self._online[self._swarm_peak[swarm], holdings.box[entry]]
        online &= random.random(len(entry)) < problem.met[holdings.box[entry]]
        return swarm[online], entry[online]

    def _rank(self, holdings: Holdings, swarm: Ints, entry: Ints) -> Ints:
        """Distinct stripes among each swarm's holders and on its viewers' own disks."""
        if holdings.masks is None:
            counts = np.bincount(swarm, holdings.count[entry], len(self._swarm_size))
            return counts.astype(np.int64)
        union = np.zeros(len(self._swarm_size), np.uint64)
        np.bitwise_or.at(union, swarm, holdings.masks[entry])
        sharing = (self._problem.upload[self._box] > 0) | (self._swarm_size[self._swarm] == 1)
        own = holdings.masks_at(self._title, self._box)
        np.bitwise_or.at(union, self._swarm[sharing], own[sharing])
        return popcount(union)


def _maximum_flow(edges: list[tuple[Ints, Ints, Floats]], total: float) -> float:
    """From node 0 to node 1, over (tails, heads, capacities). No flow exceeds `total`."""
    tails, heads, capacities = map(np.concatenate, zip(*edges, strict=True))
    units = np.ceil(np.minimum(capacities / total, 1) * _FLOW_UNITS).astype(np.int32)
    some, nodes = units > 0, int(heads.max()) + 1
    graph = csr_matrix((units[some], (tails[some], heads[some])), shape=(nodes, nodes))
    return int(maximum_flow(graph, 0, 1).flow_value) * total / _FLOW_UNITS
