"""The prediction pools a title's viewers. The oracle here follows every viewer and stripe."""

import math
from collections import defaultdict
from random import Random

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from tests.support.planning import equal_network, zipf_demand
from tracker.planning.solver.planner import plan
from tracker.planning.solver.prediction import predict

STRIPE = 1000  # units of flow
WHOLE = 0xFFFF


def stripes_of(mask):
    return {stripe for stripe in range(64) if mask >> stripe & 1}


def one_peak(titles, boxes, demand, allocations, random):
    """What the server sends, and what is watched."""
    online = [box for box in boxes if random.random() < box.uptime]
    views, swarms, edges, need, watched = demand.views[""], defaultdict(list), {}, 0, 0
    for box in online:
        rate = titles[0].size / titles[0].duration / 16
        edges["source", box.id] = round(0.95 * box.upload_bytes_per_second / rate * STRIPE)
        if random.random() < demand.load:
            swarms[random.choices(list(views), views.values())[0]].append(box.id)
    for title, viewers in swarms.items():
        held = {box.id: stripes_of(allocations[box.id].get(title, 0)) for box in online}
        missing = max(0, 16 - len(set().union(*held.values())))
        for viewer in viewers:
            lacks = 16 - len(held[viewer])
            need, watched = need + lacks * STRIPE, watched + 16 * STRIPE
            # The first viewer gets the missing rank from the server, and may pass it on.
            edges[(viewer,), "sink"] = (lacks - missing * (viewer == viewers[0])) * STRIPE
            for other, stripes in held.items():
                if other != viewer and (other in viewers or len(stripes) == 16):
                    edges[other, (viewer,)] = 16 * STRIPE
                for stripe in stripes - held[viewer]:
                    edges[other, (viewer, stripe)] = edges[(viewer, stripe), (viewer,)] = STRIPE
    nodes = {"source": 0, "sink": 1}
    ends = np.array([[nodes.setdefault(end, len(nodes)) for end in edge] for edge in edges])
    graph = csr_matrix((np.array(list(edges.values()), np.int32), ends.T), (len(nodes),) * 2)
    return need - maximum_flow(graph, 0, 1).flow_value, watched


def placed(kind, titles, boxes, demand):
    random = Random(2)
    if kind == "planned":
        return plan(titles, boxes, demand).allocations
    if kind == "whole":
        return {box.id: {title.id: WHOLE for title in random.sample(titles, 2)} for box in boxes}
    return {  # the same few stripes over and over, so that rank is short
        box.id: {title.id: 0b111 << random.randrange(8) for title in titles[:10]} for box in boxes
    }


@pytest.mark.parametrize(
    ("kind", "upload_mbit", "load", "uptime"),
    [
        ("planned", 1, 1, 1),
        ("planned", 1, 0.6, 0.7),
        ("whole", 1, 1, 1),
        ("whole", 3, 0.5, 0.6),
        ("repeated", 3, 1, 1),
    ],
)
def test_the_prediction_agrees_with_a_flow_over_single_stripes(kind, upload_mbit, load, uptime):
    titles, boxes = equal_network(
        boxes=20, titles=40, capacity=2, upload_mbit=upload_mbit, uptime=uptime
    )
    demand, random = zipf_demand(titles, load=load), Random(1)
    allocations = placed(kind, titles, boxes, demand)
    peaks = [one_peak(titles, boxes, demand, allocations, random) for _ in range(200)]
    sent, watched = map(sum, zip(*peaks, strict=True))
    assert 0.1 < sent / watched < 0.9
    assert predict(titles, boxes, demand, allocations) == pytest.approx(sent / watched, abs=0.025)


@pytest.mark.parametrize(
    ("upload_mbit", "masks", "share"),
    [
        (0, [0, 0, 0, 0], 1),
        (0, [WHOLE, 0xFF, 0, 0], 1 - 24 / 64),  # only the viewers' own disks help
        (math.inf, [0, 0, 0, 0], 1 / 4),  # the server sends the title once
        (math.inf, [0xF, 0xF, 0xF, 0xF], 12 / 64),  # equal stripes add no rank
        (math.inf, [0xF, 0xF0, 0xF00, 0xF000], 0),
        (1, [0xF, 0xF0, 0xF00, 0xF000], 1 - 1 / 4 - 0.95 / 2),
    ],
)
def test_four_viewers_of_one_title(upload_mbit, masks, share):
    titles, boxes = equal_network(boxes=4, titles=1, capacity=2, upload_mbit=upload_mbit)
    allocations = {box.id: {titles[0].id: mask} for box, mask in zip(boxes, masks, strict=True)}
    predicted = predict(titles, boxes, zipf_demand(titles), allocations)
    assert predicted == pytest.approx(share, abs=1e-4)
