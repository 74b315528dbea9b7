"""One network of section 6, and how many requests it serves before the first that it cannot."""

from bisect import bisect_left
from dataclasses import dataclass
from random import Random

import numpy as np

from swarmlab.papers.flow import Wanted, most_stripes
from swarmlab.papers.viennot import allocation, patterns
from swarmlab.papers.viennot.scheduler import Network

# The paper says only that the rate is constant. At one request a minute, with a start-up delay
# of two, all 100 boxes start within the length of one film.
_DELAYS_PER_REQUEST = 0.5


@dataclass(frozen=True)
class Setting:
    copies: int = 10
    blocks: int = 15
    deviation: float = 0.0  # of upload, as a share of its mean
    offline: float = 0.0
    boxes: int = 100
    storage_videos: int = 32
    renegotiate: bool = False


class Trial:
    def __init__(self, setting: Setting, seed: int, *, coded: bool = False) -> None:
        boxes, self._blocks, self._seed = setting.boxes, setting.blocks, seed
        self._renegotiate = setting.renegotiate
        self._holders = allocation.plain_copies(
            boxes, setting.storage_videos, setting.blocks, setting.copies, seed
        )
        if coded:
            self._holders = allocation.coded_stripes(self._holders, boxes)
        random, mean = np.random.default_rng([seed, 2]), setting.blocks + 1
        # Mirrored halves keep the mean at exactly u = 1 + 1/s.
        half = np.rint(random.normal(0, setting.deviation * mean, boxes // 2)).clip(-mean, mean)
        slots = mean + np.concatenate([half, -half, np.zeros(boxes % 2)]).astype(np.int64)
        order = random.permutation(boxes)
        offline = round(setting.offline * boxes)
        slots[order[:offline]] = 0
        self._slots: list[int] = slots.tolist()
        self.active = boxes - offline
        self.most_requests = sum(self._slots) // setting.blocks
        laps = range(self.most_requests // self.active + 1)
        viewers = np.concatenate([random.permutation(order[offline:]) for _ in laps])
        self._viewers: list[int] = viewers[: self.most_requests].tolist()

    def served(self, pattern: str, scheduler: type[Network] = Network) -> int:
        random = Random(self._seed)
        network = scheduler(
            self._holders, self._blocks, self._slots, random, renegotiate=self._renegotiate
        )
        videos = None if pattern == patterns.GREEDY else self._requests(pattern)
        for count, box in enumerate(self._viewers):
            now = count * _DELAYS_PER_REQUEST
            video = videos[count] if videos else network.weakest_video(now)
            if not network.request(box, video, now):
                return count
        return self.most_requests

    def optimum(self, pattern: str) -> int:
        """The same for the max-flow scheduler, which may move any connection."""
        videos, needs = self._requests(pattern), []
        for count, video in enumerate(videos):
            earlier = range(max(0, count + 1 - round(1 / _DELAYS_PER_REQUEST)))
            ahead = [self._viewers[at] for at in earlier if videos[at] == video]
            needs.append(
                Wanted(self._blocks, dict(enumerate(self._holders[video].tolist())), ahead)
            )

        def fails(count: int) -> bool:
            return most_stripes(needs[:count], [*self._slots, 0]) < count * self._blocks

        return bisect_left(range(1, len(needs) + 1), True, key=fails)

    def _requests(self, pattern: str) -> list[int]:
        return patterns.requests(pattern, len(self._holders), self.most_requests, self._seed)
