"""The work behind `boxnet plan`: a network of equal boxes and equal titles, planned on paper."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from boxnet.errors import BoxnetError
from tracker.planning import dyaberi
from tracker.planning.model import OTHER_ZONES, BoxProfile, Demand, Title


def shares_of(views: Mapping[str, float]) -> dict[str, float]:
    if not (total := sum(views.values())):
        raise BoxnetError("Every title has 0 views, so there is nothing to plan for. Add some.")
    return {title: count / total for title, count in views.items()}


def whole_titles(
    shares: Mapping[str, float], boxes: int, capacity: int, load: float, seed: int
) -> dict[str, Any]:
    names, popularity = list(shares), list(shares.values())
    placement = dyaberi.solve(popularity, boxes, capacity, load, seed)
    return {
        "objective": dyaberi.objective(popularity, placement, load),
        "boxes": [[names[title] for title in box] for box in placement],
    }


def coded_stripes(
    shares: Mapping[str, float], title: Title, boxes: int, box: BoxProfile, load: float, seed: int
) -> dict[str, Any]:
    """Every title is like `title`, and every box like `box`."""
    from tracker.planning.solver.planner import plan  # the other model needs no scipy

    names = {number.to_bytes(4): name for number, name in enumerate(shares)}
    planned = plan(
        [Title(video, title.size, title.duration) for video in names],
        [replace(box, id=number.to_bytes(4), zone="") for number in range(boxes)],
        Demand({OTHER_ZONES: {video: shares[name] for video, name in names.items()}}, load),
        seed=seed,
    )
    holders = Counter(video for kept in planned.allocations.values() for video in kept)
    return {
        "server_share": planned.predicted_server_share,
        "stored_bytes": planned.stored_bytes,
        "storage_bytes": boxes * box.storage_bytes,
        "titles": [
            {
                "title": name,
                "share_of_views": shares[name],
                "copies": planned.copies[video],
                "holders": holders[video],
            }
            for video, name in sorted(names.items(), key=lambda item: -shares[item[1]])
        ],
    }
