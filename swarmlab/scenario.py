"""A scenario: a small TOML file that describes a network and what its viewers do."""

import math
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.text import decode_text
from boxnet.toml_text import parse_toml
from boxnet.units import parse_rate
from swarmlab.tables import plain_key, read_table, with_plain_keys

Share = Annotated[float, Meta(ge=0, le=1)]
Seconds = Annotated[float, Meta(ge=0, le=86400)]
Milliseconds = Annotated[float, Meta(ge=0, le=2000)]
Titles = Annotated[float, Meta(ge=0, le=1e6)]
Exponent = Annotated[float, Meta(ge=0, le=5)]
RouterKind = Literal["open", "drops", "resets", "random"]


class Rate(float):
    """Bytes per second, written as everywhere else: "5Mbit"."""


class _Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class Videos(_Table, frozen=True):
    seconds: Annotated[float, Meta(ge=2, le=4 * 3600)]
    bitrate: Rate
    titles: Annotated[int, Meta(ge=1, le=limits.MAX_SCENARIO_TITLES)] = 1
    swing: bool = False

    @property
    def size(self) -> int:
        return round(self.seconds * self.bitrate)


class Boxes(_Table, frozen=True):
    count: Annotated[int, Meta(ge=1, le=limits.MAX_SCENARIO_BOXES)]
    upload: Rate | None = None  # what the box is told, if anything
    download: Rate = Rate(50e6 / 8)
    real_upload: Rate | None = None  # if the uplink is not what the box is told
    most_real_upload: Rate | None = None  # homes then range from `real_upload` to this
    delay_ms: Milliseconds = 0  # of the line, each way
    most_delay_ms: Milliseconds = 0  # likewise
    queue_ms: Annotated[float, Meta(ge=1, le=10_000)] | None = None
    loss: Annotated[float, Meta(ge=0, le=0.2)] = 0
    jitter_ms: Milliseconds = 0
    routers: Annotated[tuple[RouterKind, ...], Meta(min_length=1)] = ("open",)  # in equal parts
    carrier: RouterKind = "open"
    per_home: Annotated[int, Meta(ge=1, le=64)] = 1
    watch: bool = True
    helps: bool = True
    reachable: bool = True

    @property
    def homes(self) -> int:
        return math.ceil(self.count / self.per_home)

    def __post_init__(self) -> None:
        if self.upload is None and self.real_upload is None:
            raise ValueError("give upload, or real_upload for a box that is told no rate")
        if self.most_real_upload is not None and not (
            self.real_upload and self.real_upload <= self.most_real_upload < math.inf
        ):
            raise ValueError("most_real_upload must be finite, with a real_upload below it")
        if self.most_delay_ms and not 0 < self.delay_ms <= self.most_delay_ms:
            raise ValueError("most_delay_ms needs a delay_ms above 0 and below it")
        if self.carrier != "open" and "open" in self.routers:
            raise ValueError('behind a carrier, give routers, such as routers = ["drops"]')


class Links(_Table, frozen=True):
    box_round_trip_ms: Milliseconds = 20
    server_round_trip_ms: Milliseconds = 40
    zones: Annotated[int, Meta(ge=1, le=64)] = 1
    between_zones_ms: Milliseconds = 10
    server_upload: Rate = Rate("inf")
    real_server_upload: Rate | None = None  # if the uplink is not what the server is told
    server_queue_ms: Annotated[float, Meta(ge=1, le=10_000)] | None = None
    tracker_beside_server: bool = False  # on its machine, and so on its line
    headers: bool = False  # whether rates and counts include them, and acknowledgements
    congestion: Literal["cubic", "bbr"] = "cubic"


class Household(_Table, frozen=True):
    ping: bool = False  # from the first home
    upload: bool = False  # from the second


class Viewers(_Table, frozen=True):
    arrive_within_seconds: Seconds = 0
    arrivals: Literal["random", "even", "in-order"] = "random"
    choice: Literal["zipf", "distinct-unpopular"] = "zipf"
    zipf: Exponent = 1.0
    surprise_title: Annotated[int, Meta(ge=0)] = 0  # the rank of a title five times as popular
    restless_every_seconds: Seconds = 0
    pause_seconds: tuple[Seconds, Seconds] = (5, 30)
    leave_after_seconds: Seconds = 0
    vanish_share: Share = 0


class Storage(_Table, frozen=True):
    cache_titles: Titles = 2
    allocation_titles: Titles = 0
    expected_zipf: Exponent = 1.0
    placement: Literal["planned", "uniform", "weighted", "whole-title"] = "planned"
    deliver: bool = False  # have boxes fetch the allocation, rather than find it on their disks


class Partition(_Table, frozen=True):
    at_seconds: Seconds
    seconds: Seconds
    boxes_share: Share = 0
    tracker: bool = False
    server: bool = False


class Week(_Table, frozen=True):
    days: Annotated[int, Meta(ge=1, le=limits.MAX_SCENARIO_DAYS)] = 7
    compression: Annotated[float, Meta(ge=1, le=240)] = 60
    views_per_day: Annotated[float, Meta(gt=0, le=12)] = 1.5  # of each box
    evening_share: Share = 0.7
    give_up_share: Share = 1 / 3
    new_titles_per_day: Annotated[int, Meta(ge=0, le=100)] = 2
    new_title_half_life_days: Annotated[float, Meta(ge=0.1, le=365)] = 3
    off_share: Share = 0.1  # of boxes, each night
    preseed: bool = True


class Scenario(_Table, frozen=True):
    videos: Videos
    boxes: Annotated[tuple[Boxes, ...], Meta(min_length=1, max_length=64)]
    name: str = ""
    description: str = ""
    runs: Annotated[int, Meta(ge=1, le=100)] = 1
    links: Links = Links()
    viewers: Viewers = Viewers()
    storage: Storage = Storage()
    household: Household = Household()
    partitions: tuple[Partition, ...] = ()
    week: Week | None = None

    @property
    def viewer_count(self) -> int:
        return sum(group.count for group in self.boxes if group.watch)

    def __post_init__(self) -> None:
        if not 16_000 <= self.videos.bitrate <= 10e6:
            raise ValueError("the bitrate must be from 128kbit to 80Mbit")
        if sum(group.count for group in self.boxes) > limits.MAX_SCENARIO_BOXES:
            raise ValueError(f"a scenario has at most {limits.MAX_SCENARIO_BOXES} boxes")
        if not self.viewer_count:
            raise ValueError("no box watches. Set watch = true in one [[boxes]]")
        rates = [self.links.server_upload, *(group.download for group in self.boxes)]
        rates += [group.real_upload for group in self.boxes if group.real_upload is not None]
        if not all(rates) or self.links.real_server_upload == Rate(0):
            raise ValueError("download, real_upload and the server's uploads must be above 0")
        if self.household.upload and sum(group.homes for group in self.boxes) < 2:
            raise ValueError("household.upload needs two homes")
        can_solve = self.storage.allocation_titles >= 1 and any(
            each.upload != Rate(0) for each in self.boxes
        )
        if self.storage.placement == "whole-title" and not can_solve:
            raise ValueError("whole-title needs upload, and allocation_titles of 1 or more")
        if self.viewers.surprise_title > self.videos.titles:
            raise ValueError("surprise_title is past the last title. Lower it, or raise titles")
        if self.viewers.choice != "zipf" and 2 * self.viewer_count > self.videos.titles:
            raise ValueError("distinct-unpopular needs twice as many titles as viewers")
        if self.week:
            self._check_week(self.week)

    def _check_week(self, week: Week) -> None:
        if self.videos.seconds < 2 * week.compression:
            raise ValueError("a title would last under 2 s. Lower week.compression")
        if self.videos.titles + week.days * week.new_titles_per_day > limits.MAX_SCENARIO_TITLES:
            raise ValueError(f"a week has at most {limits.MAX_SCENARIO_TITLES} titles in all")
        storage = Storage(
            cache_titles=self.storage.cache_titles, allocation_titles=self.storage.allocation_titles
        )
        used = (self.viewers, self.storage, self.household, self.partitions)
        if used != (Viewers(zipf=self.viewers.zipf), storage, Household(), ()):
            raise ValueError(
                "a week has no [household] or [[partitions]], only zipf in [viewers], and only "
                "cache_titles and allocation_titles in [storage]. Remove the others"
            )


def names() -> list[str]:
    folder = files("swarmlab") / "scenarios"
    return sorted(each.name[:-5] for each in folder.iterdir() if each.name.endswith(".toml"))


def load(name_or_file: str, changes: list[str] | None = None) -> Scenario:
    """`changes` are like "videos.seconds=20" or "boxes.0.count=8"."""
    if name_or_file.lower() in names():
        data = (files("swarmlab") / "scenarios" / f"{name_or_file.lower()}.toml").read_bytes()
    else:
        try:
            with Path(name_or_file).open("rb") as file:
                data = file.read(limits.MAX_CONFIG_BYTES + 1)
        except OSError as error:
            raise BoxnetError(
                f"Cannot read the scenario {name_or_file}: {error.strerror}. "
                f"Give a file, or one of: {', '.join(names())}."
            ) from None
    if len(data) > limits.MAX_CONFIG_BYTES:
        raise BoxnetError(f"{name_or_file} is too large to be a scenario. Is it the right file?")
    written = parse_toml(decode_text(data, name_or_file), name_or_file)
    try:
        table = {"name": Path(name_or_file).stem, **with_plain_keys(written)}
        for change in changes or ():
            _apply(table, change)
        scenario: Scenario = read_table(
            table, Scenario, lambda _, text: Rate(parse_rate(str(text)))
        )
    except BoxnetError as error:
        raise BoxnetError(f"{name_or_file}: {error}") from None
    return scenario


def _apply(table: Any, change: str) -> None:
    path, equals, text = (part.strip() for part in change.partition("="))
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    *parents, key = map(plain_key, path.split("."))
    try:
        if not equals:
            raise ValueError
        for parent in parents:
            table = table[int(parent)] if isinstance(table, list) else table.setdefault(parent, {})
        table[key] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise BoxnetError(
            f"Cannot set {change!r}. Write it like videos.seconds=20 or boxes.0.count=8."
        ) from None
