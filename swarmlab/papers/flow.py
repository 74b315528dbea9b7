"""The best that any scheduler could do with given holders, as a maximum flow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow


class Wanted(NamedTuple):
    stripes: int  # how many distinct ones
    holders: Mapping[int, Sequence[int]]  # stripe -> boxes
    whole: Sequence[int] = ()  # boxes that can produce any stripe


def most_stripes(needs: Sequence[Wanted], slots: Sequence[int]) -> int:
    """How many stripes can be sent at once, if box `i` sends at most `slots[i]`."""
    source, sink, node = len(slots), len(slots) + 1, len(slots) + 2
    edges = [(box, sink, count) for box, count in enumerate(slots)]
    for need in needs:
        viewer = node
        edges.append((source, viewer, need.stripes))
        edges += [(viewer, box, need.stripes) for box in need.whole]
        for node, boxes in enumerate(need.holders.values(), viewer + 1):
            edges.append((viewer, node, 1))
            edges += [(node, box, 1) for box in boxes]
        node += 1
    tails, heads, capacities = np.array(edges, np.int32).T
    graph = csr_array((capacities, (tails, heads)), shape=(node, node))
    return int(maximum_flow(graph, source, sink).flow_value)
