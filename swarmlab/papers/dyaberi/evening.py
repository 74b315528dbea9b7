"""The simulation of section 4: viewers start together, and each plays one title to its end.

A title is 400 chunks of 10 s. An uplink has half the bitrate and serves one request at a time, so
a step is 20 s, in which each box sends one chunk and each viewer plays two. Viewers fetch in
order, give up chunks that would come late, and serve what they have fetched.
"""

from collections.abc import Sequence
from random import Random

from boxnet import bits
from tracker.planning.dyaberi import Placement

CHUNKS = 400
_PLAYED_PER_STEP = 2
_MOST_SOURCES = 22  # a downlink has 22 times the rate of an uplink

Requests = dict[int, int]  # viewer -> title


def zipf(titles: int, exponent: float = 1.0) -> list[float]:
    weights = [rank**-exponent for rank in range(1, titles + 1)]
    total = sum(weights)
    return [weight / total for weight in weights]


def shocked(popularity: Sequence[float], share: float, random: Random) -> list[float]:
    lifted = set(random.sample(range(len(popularity)), round(share * len(popularity))))
    return [chance * (5 if title in lifted else 1) for title, chance in enumerate(popularity)]


def random_placement(
    weights: Sequence[float], boxes: int, capacity: int, random: Random
) -> Placement:
    def one_box() -> list[int]:
        keys = [random.expovariate(1) / weight for weight in weights]
        return sorted(range(len(weights)), key=keys.__getitem__)[:capacity]

    return [one_box() for _ in range(boxes)]


def draw_requests(weights: Sequence[float], boxes: int, viewing: float, random: Random) -> Requests:
    viewers = random.sample(range(boxes), round(viewing * boxes))
    return dict(
        zip(viewers, random.choices(range(len(weights)), weights, k=len(viewers)), strict=True)
    )


def fall_in_server_load(placement: Placement, requests: Requests, random: Random) -> float:
    everything = bits.span(0, CHUNKS)
    have = {box: everything if title in placement[box] else 0 for box, title in requests.items()}
    # For each box: the viewers that it might serve, and whether it has their whole title.
    clients = [
        [
            (viewer, title in kept)
            for viewer, title in requests.items()
            if not have[viewer] and viewer != box and (title in kept or title == requests.get(box))
        ]
        for box, kept in enumerate(placement)
    ]
    senders = [box for box, some in enumerate(clients) if some]
    from_server = 0
    for playhead in range(0, CHUNKS, _PLAYED_PER_STEP):
        due = bits.span(playhead, playhead + _PLAYED_PER_STEP)
        for viewer in have:
            from_server += (due & ~have[viewer]).bit_count()
            have[viewer] |= due
        before, sources = dict(have), dict.fromkeys(have, 0)
        random.shuffle(senders)
        for box in senders:
            offers = [
                (viewer, offer)
                for viewer, whole in clients[box]
                if sources[viewer] < _MOST_SOURCES
                and (offer := (everything if whole else before[box]) & ~have[viewer])
            ]
            if offers:
                viewer, offer = random.choice(offers)
                have[viewer] |= offer & -offer
                sources[viewer] += 1
    return 1 - from_server / (CHUNKS * len(requests))
