"""The tracker's plan of coded stripes against whole titles, at equal storage.

Both are judged alike: by the most stripes that allocations can deliver, as a maximum flow, with
no playback cache.
"""

from collections.abc import Mapping, Sequence

from boxnet import bits
from swarmlab.papers.dyaberi.evening import Requests
from swarmlab.papers.flow import Wanted, most_stripes
from tracker.planning.dyaberi import Placement
from tracker.planning.model import OTHER_ZONES, BoxProfile, Demand, Title
from tracker.planning.solver.planner import plan

Kept = Sequence[Mapping[int, int]]  # for each box: title -> set of stripes

_BLOCKS = 16
_TITLE_BYTES, _TITLE_SECONDS = 10**9, 4000.0
_UPLOAD_STRIPES = _BLOCKS // 2


def as_stripes(placement: Placement) -> Kept:
    return [dict.fromkeys(titles, bits.span(0, _BLOCKS)) for titles in placement]


def planned(popularity: Sequence[float], boxes: int, capacity: int, viewing: float) -> Kept:
    titles = [Title(n.to_bytes(4), _TITLE_BYTES, _TITLE_SECONDS) for n in range(len(popularity))]
    storage = capacity * _BLOCKS * titles[0].stripe_bytes
    upload = _TITLE_BYTES / _TITLE_SECONDS * _UPLOAD_STRIPES / _BLOCKS
    homes = [BoxProfile(box.to_bytes(4), "", storage, upload) for box in range(boxes)]
    views = {title.id: chance for title, chance in zip(titles, popularity, strict=True)}
    allocations = plan(titles, homes, Demand({OTHER_ZONES: views}, viewing)).allocations
    return [
        {int.from_bytes(title): stripes for title, stripes in allocations[home.id].items()}
        for home in homes
    ]


def best_fall(kept: Kept, requests: Requests) -> float:
    needs = []
    for viewer, title in requests.items():
        own = kept[viewer].get(title, 0)
        holders: dict[int, list[int]] = {}
        whole = []
        for box, titles in enumerate(kept):
            stripes = titles.get(title, 0)
            if stripes.bit_count() >= _BLOCKS:
                whole.append(box)
            else:
                for stripe in bits.members(stripes & ~own):
                    holders.setdefault(stripe, []).append(box)
        needs.append(Wanted(max(0, _BLOCKS - own.bit_count()), holders, whole))
    missing = sum(need.stripes for need in needs)
    missing -= most_stripes(needs, [_UPLOAD_STRIPES] * len(kept))
    return 1 - missing / (_BLOCKS * len(requests))
