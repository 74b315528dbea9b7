"""A server share that no scheduler can beat.

The server sends one copy at least. It also sends all that uplinks cannot carry, which is the demand
less a maximum flow from uplinks to the viewers that they can meet. An uplink counts from its
viewer's arrival until the last playhead ends, and not at all if its household fills it. Deadlines
are left out, so the best real share may be higher.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from benchmarks.support.homes.workloads import UPLOADING_HOME
from tests.support.testbed import Router
from tests.support.testbed.household import PAYLOAD_SHARE

_SOURCE, _SINK = -2, -1


def can_meet(one, other):
    return Router.OPEN in (one, other) or Router.RANDOM not in (one, other)


def floor_share(workload, homes):
    """With packet headers, as the kernel counts."""
    count, arrivals = len(homes), workload.arrivals_seconds
    copy = round(workload.seconds * workload.bitrate / 1000)
    kilobits = np.zeros((2 * count + 2,) * 2, np.int32)  # between uplinks, viewers and the two ends
    for number, (line, _) in enumerate(homes):
        seconds = arrivals[-1] + workload.seconds - arrivals[number]
        if not (workload.household and number == UPLOADING_HOME):
            kilobits[_SOURCE, number] = line.up * PAYLOAD_SHARE * seconds / 1000
        kilobits[count + number, _SINK] = copy
    for sender, viewer in itertools.permutations(range(count), 2):
        if can_meet(homes[sender][1], homes[viewer][1]):
            kilobits[sender, count + viewer] = copy
    carried = maximum_flow(csr_array(kilobits), 2 * count, 2 * count + 1).flow_value
    return max(copy, count * copy - int(carried)) / (count * copy) / PAYLOAD_SHARE
