"""How soon a title starts in a home whose box keeps openings, beside one whose box keeps none.

Run: python -m benchmarks.start    (as root; about 4 minutes)

Each title is played in the home with none, from the server, and then in the other. `first second`
is when a reader of /videos/{id} has a second of video, and `first frame` when the box's page shows
one in Chromium. Times are in seconds. Exits with 1 if a target is missed.
"""

import io
import sys
import tempfile
import time
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from benchmarks.support.homes.screens import open_page
from benchmarks.support.report import Report, argument_parser, progress
from tests.support.adaptive import adaptive_source
from tests.support.clips import clip_as
from tests.support.testbed import Bed, HomeSwarm, Line, Router

SHARES = {"none": 0, "kept": None}  # --opening-share
READ = ("mp4", "mp4-index-last", "mkv")
SHOWN = ("mp4", "mp4-index-last", "renditions")
ROUNDS = 3
SECONDS = 12  # of the shortest title; each is a little longer than the last, and so another
SHOWN_SECONDS = {"kept": 7, "none": 2}  # past the longest opening
MOST_STARTUP_SECONDS = 0.1
_SETTLED_SECONDS = 6  # without a byte of pre-seeding

_SHOW = """([id, seconds]) => new Promise((resolve) => {
    const began = performance.now(), since = () => (performance.now() - began) / 1000;
    let first, waitingSince, stall = 0;
    video.onwaiting = () => (waitingSince = video.currentTime ? since() : undefined);
    video.onplaying = () => {
        if (waitingSince) stall += since() - waitingSince;
        waitingSince = undefined;
    };
    const shown = (_, { mediaTime }) => {
        first ??= since();
        if (mediaTime < seconds) return video.requestVideoFrameCallback(shown);
        video.addEventListener("emptied", () => resolve([first, stall]), { once: true });
        location.hash = "";
    };
    video.requestVideoFrameCallback(shown);
    location.hash = id;
})"""


def publish(swarm):
    """The titles, by player, kind and round."""
    keys = [
        (player, kind, turn)
        for turn in range(ROUNDS)
        for player, kinds in (("reader", READ), ("page", SHOWN))
        for kind in kinds
    ]
    paths = [
        adaptive_source(swarm.folder / f"converted-{number}.mkv", SECONDS + number / 10)
        if kind == "renditions"
        else clip_as(kind, seconds=SECONDS + number / 10)
        for number, (_, kind, _) in enumerate(keys)
    ]
    videos = swarm.publish_all(paths)
    converted = [path for path, key in zip(paths, keys, strict=True) if key[1] == "renditions"]
    swarm.run("publish", *converted, "--data", swarm.data, "--adaptive")
    return dict(zip(keys, videos, strict=True))


def wait_for_openings(boxes):
    before, still_since = None, time.monotonic()
    while time.monotonic() < still_since + _SETTLED_SECONDS or not all(before):
        stored = [box.stats()["cache_bytes"] for box in boxes]
        if stored != before:
            before, still_since = stored, time.monotonic()
        time.sleep(1)


def measure(folder, line, report):
    with Bed() as bed, HomeSwarm(folder, bed.add_server(), preseed="now") as swarm:
        progress("Publishing")
        titles = publish(swarm)

        def add_box(share):
            host = bed.add_home(line, Router.DROPS).add_host()
            # With an allocation, so small a library would be on the disk whole.
            return swarm.add_box(on=host, allocation_share=0, opening_share=share)

        boxes = {home: add_box(share) for home, share in SHARES.items()}
        keepers = [boxes["kept"], add_box(None), add_box(None)]
        progress("Fetching the openings")
        swarm.start()
        wait_for_openings(keepers)
        stats = [box.stats() for box in keepers]
        size = stats[0]["cache_bytes"]
        copies = sum(each["bytes_from_server"] for each in stats) / size
        report.row("openings", boxes=len(keepers), megabytes_each=size / 1e6, from_server=copies)
        for box in keepers[1:]:
            box.stop()

        progress("Playing")
        outcomes = {}
        with sync_playwright() as playwright:
            pages = {home: open_page(playwright, box, folder) for home, box in boxes.items()}
            for ((player, kind, _), video), home in product(titles.items(), SHARES):
                if player == "page":
                    outcome = pages[home].evaluate(_SHOW, [video.id, SHOWN_SECONDS[home]])
                else:
                    viewer = boxes[home].play(video).finish()
                    assert viewer.data == video.data, "A viewer got wrong bytes."
                    outcome = viewer.startup_seconds, viewer.stall_seconds
                outcomes.setdefault((player, kind, home), []).append(outcome)
    return outcomes


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--loss", type=float, default=0, help="of each home's line, such as 0.005")
    options, report, logs = parser.parse_args(), Report(), io.StringIO()
    try:
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(logs):
            outcomes = measure(Path(folder), Line(loss=options.loss), report)
    except Exception:
        print(logs.getvalue(), file=sys.stderr)
        raise
    for (player, kind, home), each in outcomes.items():
        startups, stalls = zip(*each, strict=True)
        table = "first frame" if player == "page" else "first second"
        spread = {"median": median(startups), "least": min(startups), "most": max(startups)}
        report.row(table, title=kind, openings=home, **spread, stall_max=max(stalls))
    read = [each for kind in READ for each in outcomes["reader", kind, "kept"]]
    startups, stalls = zip(*read, strict=True)
    report.at_most("median first second, with openings", median(startups), MOST_STARTUP_SECONDS)
    report.at_most("stall after an opening", max(stalls), 0)
    report.finish(options.json)


if __name__ == "__main__":
    main()
