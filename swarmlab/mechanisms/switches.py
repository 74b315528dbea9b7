"""How to run without each mechanism. The daemon has no such switches: its policy is replaced."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from random import Random
from typing import Any
from unittest.mock import patch

from boxnet import bits
from boxnet.box.content.video import Video
from boxnet.box.fetch import grant_search
from boxnet.box.fetch.picker import Picker
from boxnet.box.fetch.source import Source
from boxnet.policy import crowd, deadlines, granting, line_rate, picking, rates, sourcing, tuning
from swarmlab.mechanisms import backfill, rarity
from tracker.swarms import relays
from tracker.swarms.helper_boxes import HelperBoxes
from tracker.swarms.swarm import Member, Swarm, Viewer

Patches = list[AbstractContextManager[Any]]


@dataclass(frozen=True)
class Switch:
    instead: str  # what the changed run does
    patches: Callable[[], Patches]
    trials: tuple[str, ...]  # those in which it can matter; see `study.TRIALS`

    @contextmanager
    def thrown(self) -> Iterator[None]:
        with ExitStack() as stack:
            for each in self.patches():
                stack.enter_context(each)
            yield


def _replace(owner: object, name: str, value: object) -> Callable[[], Patches]:
    return lambda: [patch.object(owner, name, value)]


def _tune(**values: float) -> Callable[[], Patches]:
    return lambda: [patch.object(tuning, name, value) for name, value in values.items()]


def _anybody() -> Patches:
    def everyone(swarm: Swarm, position: int, now: float, most: int) -> list[Viewer]:
        return swarm.moving

    return [patch.object(Swarm, "ahead_of", everyone), *_tune(CHOICE_SET_FACTOR=1000)()]


def _equal_boxes() -> Patches:
    share, rest_after = crowd.share, crowd.rest_after

    def shuffled(boxes: Iterable[Member], random: Random) -> list[Member]:
        distinct = list(dict.fromkeys(boxes))
        return random.sample(distinct, len(distinct))

    return [
        patch.object(crowd, "share", lambda s, up, others, r: share(s, 1, [1] * len(others), r)),
        patch.object(crowd, "rest_after", lambda due, up, others: rest_after(due, 1, [])),
        patch.object(sourcing, "draw", shuffled),
    ]


def _whole_segments_only(video: Video, segment: int) -> int:
    return bits.EVERY if video.shelf.cached >> segment & 1 else 0


def _no_prefetching() -> Patches:
    segments = Picker._segments

    def only_the_first(picker: Picker, source: Source) -> range:
        usual = segments(picker, source)
        return range(usual.start, min(usual.stop, picker._demand.window.first + 1))

    return [patch.object(Picker, "_segments", only_the_first)]


def _rank(order: Callable[[float], float]) -> Callable[[], Patches]:
    send_rank = rates.send_rank

    def rank(now: float, due_seconds: float | None, *, promised: bool) -> tuple[int, float]:
        return send_rank(now, due_seconds, promised=promised)[0], now + order(due_seconds or 0)

    return _replace(rates, "send_rank", rank)


def _fixed_neighbours(have: int, viewers: int, *, short: bool) -> int:
    return max(0, sourcing.neighbour_count(viewers) - have)


_CROWDS = ("premiere", "flash", "stadium")
_SEEKS = ("premiere", "stadium", "restless")
_NEEDY = (*_SEEKS, "adsl")
SWITCHES = {
    "choice set": Switch("neighbours from all viewers", _anybody, ("stadium", "restless")),
    "log N neighbours": Switch(
        "2 neighbours to start with", _tune(MIN_NEIGHBOURS=2, NEIGHBOURS_ALPHA=0), _CROWDS
    ),
    "adaptive neighbours": Switch(
        "never more than M", _replace(sourcing, "more_neighbours", _fixed_neighbours), _NEEDY
    ),
    "even sharing": Switch("least lead first at any lead", _rank(lambda due: due), _SEEKS),
    "maximum lead": Switch("no maximum", _tune(MAX_LEAD_SECONDS=1e6), ("restless",)),
    "back-fill (lab only)": Switch("with it", backfill.patches, ("restless",)),
    "grants": Switch(
        "all upload is lent", _replace(grant_search, "seek", lambda *_: None), (*_CROWDS, "titles")
    ),
    "most spare of several": Switch("the first tried", _tune(GRANT_PROBES=1), _SEEKS),
    "connection flipping": Switch(
        "no referral", _replace(granting, "flip", lambda *_: None), _SEEKS
    ),
    "reserved slot": Switch(
        "none kept", _replace(granting, "reserved_rate", lambda _: 0), ("stadium", "community")
    ),
    "relaying for poor boxes": Switch("all count as equal", _equal_boxes, ("uneven",)),
    "forwarding unfinished segments": Switch(
        "whole segments only", _replace(Video, "offer", _whole_segments_only), _CROWDS
    ),
    "recoding": Switch(
        "named stripes only",
        _replace(picking, "should_recode", lambda *_, **__: False),
        ("lossy", "uneven", "stadium", "community"),
    ),
    "prefetching": Switch("the current segment only", _no_prefetching, _CROWDS),
    "replacing idle neighbours": Switch("they stay", _tune(IDLE_SECONDS=math.inf), _NEEDY),
    "the server sends a crowd each segment once": Switch(
        "each box gets all that it lacks",
        lambda: [
            patch.object(
                crowd, "hand_out", lambda s, _, among, known, n: bits.lowest(among & ~known, n)
            ),
            patch.object(crowd, "share", lambda blocks, *_: blocks),
        ],
        _CROWDS,
    ),
    "choice by rarity (lab only)": Switch(
        "with it", rarity.patches, ("flash", "restless", "community")
    ),
    "least lead first": Switch("first come, first served", _rank(lambda _: 0), _CROWDS),
    "estimating each source's rate": Switch(
        "8 blocks asked of each",
        lambda: [
            patch.object(rates, name, lambda *_: 8)
            for name in ("first_window", "window_after_blocks", "window_after_timeout")
        ],
        ("stadium", "uneven", "adsl"),
    ),
    "asking elsewhere for late blocks": Switch(
        "a request stands until the server's turn",
        _replace(deadlines, "patience", lambda seconds: seconds if seconds > 0.03 else None),
        ("stadium", "restless", "uneven"),
    ),
    "the last safe moment": Switch("the server 3 s sooner", _tune(SAFETY_SECONDS=3.1), _CROWDS),
    "preferring the own zone": Switch(
        "zones do not count", _replace(Member, "is_near", lambda *_: False), ("zones",)
    ),
    "importing into a zone once": Switch(
        "any neighbour is asked for anything", _tune(IMPORT_SECONDS=1e6), ("zones",)
    ),
    "noticing a slow uplink": Switch(
        "--upload is believed",
        _replace(line_rate.LineRate, "steer", lambda *_: None),
        ("slow",),
    ),
    "relays": Switch("none", _replace(relays, "recruit", lambda *_: None), ("uneven",)),
    "reserving a narrow downlink": Switch(
        "later blocks may fill it", _tune(NARROW_MEMORY_SECONDS=-math.inf), ("adsl",)
    ),
    "helper boxes": Switch("none", _replace(HelperBoxes, "balance", lambda *_: None), ("adsl",)),
}
