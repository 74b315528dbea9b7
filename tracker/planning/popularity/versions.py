"""Dividing a title's expected views among its original and its renditions, by what is played."""

from collections.abc import Mapping
from dataclasses import replace

from boxnet.media.catalog import Entry
from tracker.planning.model import OTHER_ZONES, Demand

# Before anything is known, as if so much had been played. The page plays the top rung where the
# line allows, and playlists lead to the original.
_TOP_PRIOR, _LOWER_PRIOR, _ORIGINAL_PRIOR = 0.3, 0.05, 0.1
_PINNED_SHARE = 0.2  # a version of a pinned title is pinned too if it has this share of the views


def by_version(
    demand: Demand, titles: Mapping[bytes, Entry], played: Mapping[bytes, float]
) -> Demand:
    """`played` is how many times over each version has been."""
    shares = {title.id: _shares(title, played) for title in titles.values()}
    views = {
        zone: {
            version: count * share
            for title, count in counts.items()
            for version, share in shares[title].items()
        }
        for zone, counts in demand.views.items()
    }
    pinned = frozenset(
        version
        for title in demand.pinned
        for version, share in shares[title].items()
        if share >= _PINNED_SHARE
    )
    # The planner takes a picture and its sound for two viewers.
    seconds = {title: n * titles[title].duration for title, n in demand.views[OTHER_ZONES].items()}
    streams = sum(each * sum(shares[title].values()) for title, each in seconds.items())
    versions = sum(views[OTHER_ZONES].values()) / sum(demand.views[OTHER_ZONES].values())
    return replace(
        demand,
        views=views,
        load=demand.load * streams / sum(seconds.values()),
        pinned=pinned,
        weekly_views_per_box=demand.weekly_views_per_box * versions,
    )


def _shares(title: Entry, played: Mapping[bytes, float]) -> dict[bytes, float]:
    """Of the title's views. Those of the pictures add up to 1."""
    if title.renditions is None:
        return {title.id: 1.0}
    rungs, sound = title.renditions.rungs, title.renditions.sound
    priors = {rung.id: _LOWER_PRIOR for rung in rungs} | {rungs[-1].id: _TOP_PRIOR}
    if sound:
        priors[sound[0].id] = sum(priors.values())
    priors[title.id] = _ORIGINAL_PRIOR
    counts = {each.id: priors.get(each.id, 0) + played.get(each.id, 0) for each in title.carried()}
    pictures = counts[title.id] + sum(counts[rung.id] for rung in rungs)
    return {version: min(1.0, count / pictures) for version, count in counts.items()}
