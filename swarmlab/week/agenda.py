"""What happens in a week, and when: in real seconds after the midnight with which it starts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from swarmlab.preseeding import zipf
from swarmlab.scenario import Scenario, Week

HOUR = 3600.0
DAY = 24 * HOUR
EVENING = (19 * HOUR, 23 * HOUR)
NIGHT = (23 * HOUR, 31 * HOUR)  # during which some boxes are off
_PUBLISHING = (9 * HOUR, 17 * HOUR)
_NEW_TITLE_RANKS = 10
_GIVE_UP_WITHIN = 0.1  # of a title
_BETWEEN_VIEWS_SECONDS = 300.0


class View(NamedTuple):
    at: float
    box: int  # among those that watch
    title: int
    seconds: float  # of video


@dataclass(frozen=True)
class Agenda:
    views: list[View]  # in order of time
    published: dict[int, float]  # by title; the others are there from the start


def draw(scenario: Scenario, week: Week, seed: int) -> Agenda:
    """Views are independent of each other, so a household may watch a title twice."""
    random, seconds = Random(f"{seed} week"), scenario.videos.seconds
    old = zipf(scenario.videos.titles, scenario.viewers.zipf)
    new = sorted(
        (day * DAY + random.uniform(*_PUBLISHING), random.choice(old[:_NEW_TITLE_RANKS]))
        for day in range(week.days)
        for _ in range(week.new_titles_per_day)
    )
    half_life = week.new_title_half_life_days * DAY
    free_at, views = defaultdict[int, float](float), []
    for wished_at, box in sorted(_wishes(week, scenario.viewer_count, random)):
        at = max(wished_at, free_at[box])
        weights = old + [top * 0.5 ** ((at - out) / half_life) for out, top in new if out < at]
        (title,) = random.choices(range(len(weights)), weights)
        gives_up = random.random() < week.give_up_share
        view = View(
            at, box, title, seconds * (random.uniform(0, _GIVE_UP_WITHIN) if gives_up else 1)
        )
        free_at[box] = at + view.seconds + _BETWEEN_VIEWS_SECONDS
        if at < week.days * DAY:
            views.append(view)
    return Agenda(sorted(views), {len(old) + number: at for number, (at, _) in enumerate(new)})


def nights_off(week: Week, boxes: int, views: Sequence[View], seed: int) -> list[list[float]]:
    """For each box, when it is switched off. Nobody does that to a box that they are watching."""
    random, nights = Random(f"{seed} nights"), [list[float]() for _ in range(boxes)]
    for day in range(week.days):
        start, end = (day * DAY + each for each in NIGHT)
        busy = {view.box for view in views if view.at < end and view.at + view.seconds > start}
        idle = [box for box in range(boxes) if box not in busy]
        for box in random.sample(idle, min(len(idle), round(week.off_share * boxes))):
            nights[box].append(start)
    return nights


def _wishes(week: Week, boxes: int, random: Random) -> Iterator[tuple[float, int]]:
    start, end = EVENING
    for day in range(week.days):
        for _ in range(max(1, round(week.views_per_day * boxes))):
            if random.random() < week.evening_share:
                at = random.uniform(start, end)
            else:
                at = random.uniform(end, start + DAY) % DAY
            yield day * DAY + at, random.randrange(boxes)
