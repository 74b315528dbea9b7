"""Titles whose views are still to come: those just published, and announced premieres."""

from collections.abc import Mapping
from dataclasses import replace

from boxnet import limits
from boxnet.media.catalog import Entry
from tracker.planning.model import OTHER_ZONES, Demand
from tracker.planning.popularity.expectations import Premiere
from tracker.planning.popularity.fading_counts import DAY_SECONDS, faded

NEW_TITLE_PRIOR = 3.0  # times the mean title's views, when just published; it fades as views do
PREMIERE_LEAD_SECONDS = 3 * DAY_SECONDS  # three nights, so that a box may be off for one or two
PREMIERE_SECONDS = DAY_SECONDS  # after which its counted views speak for it
_SETTING_UP_SECONDS = DAY_SECONDS / 4  # what is published so early is the library, and not news


def new_title_priors(entries: Mapping[bytes, Entry], now: float) -> dict[bytes, float]:
    """In views of the mean title. A whole shelf of new titles draws at most half of all views."""
    priors = {id: faded(NEW_TITLE_PRIOR, now - entry.published_at) for id, entry in entries.items()}
    excess = max(1.0, sum(priors.values()) / max(1, len(entries)))
    return {video: prior / excess for video, prior in priors.items()}


def with_premieres(
    demand: Demand, entries: Mapping[bytes, Entry], premieres: Mapping[bytes, Premiere], now: float
) -> Demand:
    """Each one's audience is added to the usual peak."""
    audiences = {
        video: each.audience
        for video, each in premieres.items()
        if video in entries and -PREMIERE_SECONDS < each.at - now < PREMIERE_LEAD_SECONDS
    }
    if not audiences:
        return demand
    crowd = sum(audiences.values())
    usual = max(min(demand.load, 1 - crowd), demand.load / 4)  # a premiere takes viewers from it

    def joined(views: Mapping[bytes, float]) -> dict[bytes, float]:
        on_screen = sum(count * entries[video].duration for video, count in views.items())
        return {
            video: count + audiences.get(video, 0) / usual * on_screen / entries[video].duration
            for video, count in views.items()
        }

    views = {zone: joined(each) for zone, each in demand.views.items()}
    # The other titles lose none of the week's views by it.
    growth = sum(views[OTHER_ZONES].values()) / sum(demand.views[OTHER_ZONES].values())
    return replace(
        demand,
        views=views,
        load=min(1.0, usual + crowd),
        weekly_views_per_box=max(demand.weekly_views_per_box * growth, crowd),
        premieres=frozenset(audiences),
    )


def imminent(premieres: Mapping[bytes, Premiere], now: float) -> list[bytes]:
    """Those that may begin before a box's next off-peak hours, the earliest first."""
    near = [video for video, each in premieres.items() if 0 < each.at - now < DAY_SECONDS]
    return sorted(near, key=lambda video: premieres[video].at)


def just_published(entries: Mapping[bytes, Entry], now: float, running_since: float) -> list[bytes]:
    """Those that have had no night yet, unless they are too many for any one to draw a crowd."""
    after = max(now - DAY_SECONDS, running_since + _SETTING_UP_SECONDS)
    new = sorted(video for video, entry in entries.items() if entry.published_at > after)
    return new if len(new) <= limits.MAX_SOON_TITLES else []
