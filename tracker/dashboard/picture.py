"""The swarm, cut down to what a picture can show: the busiest boxes, and the rest as one."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from tracker.dashboard.tables import state_of
from tracker.statistics.snapshots import BoxRow, Flow

MAX_DRAWN_BOXES = 36
MAX_DRAWN_FLOWS = 160
SERVER, OTHERS = "server", "others"


def draw_swarm(boxes: Sequence[BoxRow], flows: Sequence[Flow]) -> dict[str, object]:
    traffic: defaultdict[str, float] = defaultdict(float)
    for flow in flows:
        traffic[flow.source] += flow.bytes_per_second
        traffic[flow.box] += flow.bytes_per_second
    drawn = heapq.nlargest(MAX_DRAWN_BOXES, boxes, key=lambda box: (traffic[box.id], box.id))
    drawn.sort(key=lambda box: (box.zone, box.id))

    names = {box.id for box in drawn} | {SERVER}
    others = len(boxes) - len(drawn)
    rates: defaultdict[tuple[str, str], float] = defaultdict(float)
    for flow in flows:
        source = flow.source if flow.source in names else OTHERS
        sink = flow.box if flow.box in names else OTHERS
        # With every box drawn, an unknown end is a box that has just left.
        if source != sink and flow.bytes_per_second and (others or OTHERS not in (source, sink)):
            rates[source, sink] += flow.bytes_per_second
    largest = heapq.nlargest(MAX_DRAWN_FLOWS, rates, key=rates.__getitem__)
    return {
        "boxes": [
            {
                "id": box.id,
                "name": box.name,
                "zone": box.zone,
                "state": state_of(box),
                "reachable": box.reachable,
            }
            for box in drawn
        ],
        "others": others,
        "flows": [Flow(*ends, rates[ends]) for ends in largest],
    }
