"""Which videos lack upload (Zhao), and what a helper box should take to give the most."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

from boxnet.policy import tuning

T = TypeVar("T")


def deficit(viewers: float, bitrate: float, supply: float, efficiency: float) -> float:
    """The upload that a video lacks; negative for a surplus.

    `efficiency` is Zhao's sqrt(1 - eps), applied to both demand and supply.
    """
    return viewers * bitrate / efficiency - supply * efficiency


def front_deficit(uploads: Iterable[float], bitrate: float) -> tuple[float, int]:
    """The most upload that any number of the foremost viewers lack, and that number.

    `uploads` runs from the front back. The server feeds the first viewer, and data flows only
    backwards, so the spare upload of those behind does nothing for those ahead.
    """
    worst, supply = (-math.inf, 0), 0.0
    for count, upload in enumerate(uploads, 1):
        if count >= tuning.HELP_LEAST_VIEWERS:
            worst = max(worst, (deficit(count - 1, bitrate, supply, tuning.HELP_EFFICIENCY), count))
        supply += upload
    return worst


def caching_shares(deficits: Mapping[T, float]) -> dict[T, float]:
    """How spare boxes divide among the videos in deficit: in proportion to it."""
    total = sum(each for each in deficits.values() if each > 0)
    return {video: each / total for video, each in deficits.items() if each > 0}


def transfers(deficits: Mapping[T, float]) -> dict[tuple[T, T], float]:
    """The upload that each video in surplus lends to each in deficit: (from, to) -> amount."""
    surplus = -sum(each for each in deficits.values() if each < 0)
    return {
        (lender, video): -spare * lack / surplus
        for lender, spare in deficits.items()
        for video, lack in deficits.items()
        if spare < 0 < lack
    }


def slice_stripes(upload: float, stripe_rate: float, viewers: int, blocks: int) -> int:
    """How many stripes a helper fetches: few enough that it sends each to many viewers."""
    fan_out = max(1, min(viewers, 4 * tuning.HELP_FAN_OUT))
    fitting = min(upload / stripe_rate / max(fan_out, tuning.HELP_FAN_OUT), blocks // 4)
    return max(1, math.floor(fitting))


def gain(upload: float, stripes: int, stripe_rate: float, viewers: int) -> float:
    """What a helper gives less what it takes. It is sent only where this is well above zero."""
    taken = stripes * stripe_rate
    return min(upload, viewers * taken) - taken
