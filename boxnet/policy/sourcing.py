"""Whom a viewer asks: Zhao's random viewers just ahead, then holders of distinct stripes."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from random import Random
from typing import Protocol, TypeVar

from boxnet.policy import tuning
from boxnet.wire.network import HANDSHAKE_BYTES

_SEARCH_ROUND_TRIPS = 6  # the tracker's answer, TCP, TLS, Hello, the first offers, and one to spare
_SEARCH_WORK_SECONDS = 0.08  # for the handshakes' arithmetic and the sources' disks
_LEAST_UPLINK = 50_000  # bytes per second; a box may lend less than its line can carry


class Uploader(Protocol):
    @property
    def upload(self) -> float: ...


T = TypeVar("T")
U = TypeVar("U", bound=Uploader)


def neighbour_count(viewers: int, alpha: float | None = None) -> int:
    """M = alpha ln N."""
    scale = tuning.NEIGHBOURS_ALPHA if alpha is None else alpha
    return max(tuning.MIN_NEIGHBOURS, math.ceil(scale * math.log(max(viewers, 1))))


def more_neighbours(have: int, viewers: int, *, short: bool) -> int:
    """The adaptive variant: start with M, and add more only while the rate falls short."""
    base = neighbour_count(viewers)
    wanted = min(2 * base, max(base, have + base // 2)) if short else base
    return max(0, min(wanted, tuning.MOST_NEIGHBOURS) - have)


def handshakes_at_once(upload: float) -> int:
    """As many as an uplink carries in a moment, and a few even on the slowest."""
    fitting = upload * tuning.HANDSHAKES_SECONDS / HANDSHAKE_BYTES
    return int(min(max(tuning.LEAST_HANDSHAKES, fitting), tuning.MOST_NEIGHBOURS))


def most_followers(upload: float, stripe_rate: float) -> float:
    return max(tuning.MIN_FOLLOWERS, tuning.FOLLOWERS_PER_SLOT * upload / stripe_rate)


def choice_set(ahead: Iterable[T], neighbours: int) -> list[T]:
    """The viewers to draw from, given those ahead with the nearest first."""
    return list(islice(ahead, math.ceil(tuning.CHOICE_SET_FACTOR * neighbours)))


def draw(boxes: Iterable[U], random: Random) -> list[U]:
    """Each box once, in a random order in which upload comes early.

    This is priority sampling: a box's chance to be among the first few is about in proportion to
    its weight. Any that prove useless can be passed over with no bias to the rest, so only the
    first few need a closer look.
    """
    uniform = random.random
    turns = {box: uniform() / box.upload for box in boxes if box.upload}
    return sorted(turns, key=turns.__getitem__)


def choose_holders(
    drawn: Iterable[T], stripes_of: Callable[[T], int], covered: int, blocks: int, count: int
) -> list[T]:
    """Holders that add new stripes, until there are spare ones; then others, to share the load."""
    chosen: list[T] = []
    repeats = []
    enough = blocks + tuning.SPARE_STRIPES
    for holder in drawn:
        stripes = stripes_of(holder)
        if stripes | covered != covered:
            chosen.append(holder)
            covered |= stripes
            if len(chosen) >= count or (len(chosen) >= blocks and covered.bit_count() >= enough):
                return chosen
        elif stripes:
            repeats.append(holder)
    return chosen + repeats[: max(0, min(count, enough) - len(chosen))]


def search_wait(round_trip_seconds: float) -> float:
    """How long a search gets to bring offers, before the server is asked for what is lacking."""
    seconds = _SEARCH_WORK_SECONDS + _SEARCH_ROUND_TRIPS * round_trip_seconds
    return min(seconds, tuning.MOST_SEARCH_WAIT_SECONDS)


def search_pause(last_seconds: float, *, fruitless: bool) -> float:
    return min(2 * last_seconds, tuning.MOST_SEARCH_SECONDS) if fruitless else tuning.SEARCH_SECONDS


def dial_delay(place: int, upload: float) -> float:
    """Handshakes made all at once would hold up requests to the server on a slow uplink."""
    handshake_seconds = HANDSHAKE_BYTES / tuning.DIAL_SHARE / max(upload, _LEAST_UPLINK)
    return max(0, place - tuning.DIALLED_AT_ONCE) * handshake_seconds


def choose_granter(
    caches: Sequence[T],
    holders: Sequence[T],
    spare: Callable[[T], float],
    held_streams: float,
    blocks: int,
    random: Random,
) -> T:
    """Viennot's stripe search: which of a few probed sources to ask to promise one more stripe.

    `spare` is a source's unpromised upload in stripes, and `held_streams` how many viewers' worth
    the video's holders already send. Playback caches come first. Holders are probed too while the
    swarm is young, and once the caches are nearly full, since other videos need those as holders.
    """
    probed = _probe(caches, random)
    young = min(len(caches), held_streams) < tuning.YOUNG_SWARM_VIEWERS
    if young or not probed or max(map(spare, probed)) <= tuning.CACHE_HEADROOM * blocks:
        probed += _probe(holders, random)
    return max(probed, key=spare)  # the first of equals, which is a cache


def _probe(sources: Sequence[T], random: Random) -> list[T]:
    return random.sample(sources, min(tuning.GRANT_PROBES, len(sources)))


def is_idle(quiet_seconds: float, *, wanted_more: bool) -> bool:
    """Whether a neighbour should make way. Giving nothing is no fault while nothing is wanted."""
    return wanted_more and quiet_seconds > tuning.IDLE_SECONDS
