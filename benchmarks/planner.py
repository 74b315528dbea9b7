"""The planner's time, memory, quality and stability.

Run: python -m benchmarks.planner [scale] [quality] [large]    (the first two by default)

`scale` plans 10,000 boxes and 10,000 titles, and `large` 100,000 boxes. `quality` predicts the
server share of the plan beside other placements at equal storage. Exits with 1 if a target is
missed.
"""

import resource
import sys
import time
from dataclasses import replace
from random import Random

from tracker.planning import dyaberi
from tracker.planning.model import BoxProfile, Demand, Title
from tracker.planning.solver.planner import plan
from tracker.planning.solver.prediction import predict

MBIT = 125_000
GB = 10**9
MAX_SECONDS = 60
MAX_BYTES = 2 * GB
WHOLE = 0xFFFF


def zipf(titles, exponent=1.0):
    return {title.id: rank**-exponent for rank, title in enumerate(titles, 1)}


def jittered(views, spread, random):
    return {title: weight * random.lognormvariate(0, spread) for title, weight in views.items()}


def scale(count=10_000):
    """Episodes and films of 0.3 to 7 GB, disks of 32 to 500 GB, 20 zones, 40% watching."""
    random, met = Random(1), True
    titles = []
    for _ in range(10_000):
        seconds = 60 * random.choice((22, 45, 90, 120))
        titles.append(
            Title(random.randbytes(32), seconds * random.choice((2, 4, 8)) * MBIT, seconds)
        )
    views = {f"zone {zone}": jittered(zipf(titles), 0.5, random) for zone in range(20)}
    for name, uploads in (("fibre", (5, 10, 50)), ("DSL", (0, 0.5, 1, 2))):
        boxes = [
            BoxProfile(
                random.randbytes(32),
                random.choice(list(views)),
                random.choice((32, 64, 128, 500)) * GB,
                random.choice(uploads) * MBIT,
                random.uniform(0.7, 1),
            )
            for _ in range(count)
        ]
        previous, demand = None, Demand(views, 0.4)
        for step in ("first plan", "views off by 10%"):
            started = time.process_time()
            made = plan(titles, boxes, demand, previous)
            seconds = time.process_time() - started
            peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
            print(
                f"{name}, {step}: {seconds:.0f} s, peak so far {peak_bytes / GB:.2f} GB, "
                f"server share {made.predicted_server_share:.1%}, "
                f"disks {made.stored_bytes / sum(box.storage_bytes for box in boxes):.0%} full, "
                f"moved {made.moved_bytes / made.stored_bytes:.2%}"
            )
            met &= max(seconds / MAX_SECONDS, peak_bytes / MAX_BYTES) < count / 10_000
            previous = made.allocations
            demand = Demand(
                {zone: jittered(each, 0.1, random) for zone, each in views.items()}, 0.4
            )
    return met


def network(boxes, titles, seconds, capacity, upload_mbit):
    size = 2 * MBIT * seconds
    return (
        [Title(number.to_bytes(2), size, seconds) for number in range(titles)],
        [BoxProfile(n.to_bytes(2), "", capacity * size, upload_mbit * MBIT) for n in range(boxes)],
    )


def drawn(titles, boxes, weights, capacity):
    """Whole titles, drawn by weight without replacement."""
    random = Random(1)

    def draw():
        order = sorted(titles, key=lambda title: random.expovariate(weights[title.id]))
        return {title.id: WHOLE for title in order[:capacity]}

    return {box.id: draw() for box in boxes}


def compare(titles, boxes, placements, realities):
    print(f"{'':24}" + "".join(f"{name:>18}" for name in placements))
    for reality, views in realities.items():
        demand = Demand({"": views}, 1)
        shares = [predict(titles, boxes, demand, each) for each in placements.values()]
        told = plan(titles, boxes, demand).predicted_server_share
        print(f"{reality:24}" + "".join(f"{x:18.1%}" for x in shares), f" (if known: {told:.1%})")


def stability(titles, boxes, made):
    views = zipf(titles)
    changes = {
        "views off by 10%": (boxes, jittered(views, 0.1, Random(1))),
        "views off by 30%": (boxes, jittered(views, 0.3, Random(1))),
        "one box gone": (boxes[1:], views),
    }
    for name, (left, now) in changes.items():
        again = plan(titles, left, Demand({"": now}, 1), made.allocations)
        print(f"{name}: moved {again.moved_bytes / again.stored_bytes:.2%}")


def quality():
    print("community")
    titles, boxes = network(40, 120, 600, 2, 1)
    views = zipf(titles)
    made = plan(titles, boxes, Demand({"": views}, 1))
    total = sum(views.values())
    solved = dyaberi.solve([weight / total for weight in views.values()], 40, 2, 80)
    placements = {
        "uniform": drawn(titles, boxes, zipf(titles, 0), 2),
        "weighted": drawn(titles, boxes, views, 2),
        "dyaberi": {
            box.id: {titles[title].id: WHOLE for title in kept}
            for box, kept in zip(boxes, solved, strict=True)
        },
        "stripes": made.allocations,
    }
    realities = {f"Zipf {exponent}": zipf(titles, exponent) for exponent in (1, 0.75, 1.25, 1.5)}
    for rank in (2, 10, 50):
        hit = titles[rank - 1].id
        realities[f"title {rank} five times"] = views | {hit: 5 * views[hit]}
    compare(titles, boxes, placements, realities)
    stability(titles, boxes, made)
    smaller = [replace(box, storage_bytes=box.storage_bytes - 120 * 2 * MBIT) for box in boxes]
    share = plan(titles, smaller, Demand({"": views}, 1)).predicted_server_share
    print(f"with room taken for every title's first second: {share:.1%}")
    met = made.predicted_server_share <= 0.38

    print("\nlongtail")
    titles, boxes = network(100, 1000, 120, 32, 2.5)
    made = plan(titles, boxes, Demand({"": zipf(titles)}, 1))
    placements = {
        "uniform": drawn(titles, boxes, zipf(titles, 0), 32),
        "weighted": drawn(titles, boxes, zipf(titles), 32),
        "stripes": made.allocations,
    }
    tail = zipf(titles[500:], 0)
    compare(titles, boxes, placements, {"Zipf 1": zipf(titles), "less popular half": tail})
    stability(titles, boxes, made)
    return met and predict(titles, boxes, Demand({"": tail}, 1), made.allocations) <= 0.1


if __name__ == "__main__":
    parts = {"scale": scale, "quality": quality, "large": lambda: scale(100_000)}
    results = [parts[name]() for name in sys.argv[1:] or ("scale", "quality")]
    sys.exit(not all(results))
