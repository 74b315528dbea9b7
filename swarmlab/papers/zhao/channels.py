"""Helpers across channels (section III), by boxnet's own policy. Channels count from 1."""

import math
from collections.abc import Sequence

from boxnet.policy import helping


def deficits(
    viewers: Sequence[int], bitrates: Sequence[float], upload: float, epsilon: float
) -> dict[int, float]:
    """The paper's h: the upload that each channel lacks, in peers."""
    efficiency = math.sqrt(1 - epsilon)
    return {
        channel: helping.deficit(count, bitrate, count * upload, efficiency) / upload
        for channel, (count, bitrate) in enumerate(zip(viewers, bitrates, strict=True), 1)
    }


def worked_examples() -> dict[str, float]:
    true = deficits((600, 100, 300), (6, 12, 11), 10, 0.19)
    misjudged = deficits((300, 300, 400), (1, 14, 9), 10, 0.19)
    four = helping.caching_shares(deficits((4000, 6000, 3000, 7000), (6, 3, 7, 1), 5, 0.3))
    return {
        "caching 2": 600 * helping.caching_shares(true)[2],
        "caching 3": 600 * helping.caching_shares(true)[3],
        "helpers 2": math.ceil(helping.transfers(true)[1, 2]),
        "helpers 3": math.ceil(helping.transfers(true)[1, 3]),
        "misjudged 2": 600 * helping.caching_shares(misjudged)[2],
        "chance 1": four[1],
        "chance 3": four[3],
    }
