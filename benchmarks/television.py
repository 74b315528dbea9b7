"""What a television's calls cost a box that has 10,000 titles, beside one that has 100.

Run: python -m benchmarks.television    (a few seconds)

Each title has a poster, subtitles and three rungs, and half are episodes. A figure is the CPU time
from a call's XML to its answer's, with no socket. Exits with 1 if a target is missed.
"""

import time
from statistics import median

from blake3 import blake3

from benchmarks.support.report import Report, argument_parser
from boxnet.dlna.directory.content import Edition
from boxnet.dlna.upnp import soap
from boxnet.dlna.upnp.services import CONTENT_DIRECTORY
from boxnet.media.catalog import Entry
from boxnet.media.details import Details
from boxnet.media.renditions import Renditions, Rung, Sound
from tests.dlna.home import envelope

FEW, MANY = 100, 10_000
TIMES_THE_COST = 1.5  # the same cost, with room for noise
PAGE = {"ObjectID": "films", "BrowseFlag": "BrowseDirectChildren", "RequestedCount": 50}
SEARCH = 'upnp:class derivedfrom "object.item.videoItem" and dc:title contains "hill 7"'


def title(number):
    video = blake3(str(number).encode()).digest()
    track = (video, 1, 10**9, 5400.0, "avc1.64001f", 10**6)
    rungs = tuple(Rung(*track, 16 * height // 9, height, 25.0) for height in (360, 540, 1080))
    name, details = f"Copper Hill {number}", Details(year=1950 + number % 70)
    if number % 2:
        series, episode = f"Moss Lane {number // 100}", number % 100
        name = f"{series} - S01E{episode:02}"
        details = Details(series=series, season=1, episode=episode)
    renditions = Renditions(rungs, (Sound(*track, 2, "en", "English"),))
    file = (f"{name}.mkv", "video/x-matroska", 10**10, 5400.0)
    return Entry(video, 1, name, *file, 1e9, True, ("en.vtt",), details, renditions)


def milliseconds(directory, action, **arguments):
    data, began = envelope(action, **arguments).encode(), time.process_time()
    call = soap.parse_call(CONTENT_DIRECTORY, data)
    soap.result(CONTENT_DIRECTORY, action, directory.call(call, "http://192.168.1.2:8080")).encode()
    return 1000 * (time.process_time() - began)


def main():
    options, report = argument_parser(__doc__).parse_args(), Report()
    directories = {
        count: Edition("box", {entry.id: entry for entry in map(title, range(count))}, 1)
        for count in (FEW, MANY)
    }
    # In turns, so that other load falls on both.
    firsts, *turns = [
        {count: milliseconds(each, "Browse", **PAGE) for count, each in directories.items()}
        for _ in range(26)
    ]
    pages = {count: median(turn[count] for turn in turns) for count in directories}
    for count, directory in directories.items():
        report.row(
            "CPU ms",
            titles=count,
            first_call=firsts[count],
            page_of_50=pages[count],
            sorted=milliseconds(directory, "Browse", **PAGE, SortCriteria="-dc:date,+dc:title"),
            search=milliseconds(directory, "Search", SearchCriteria=SEARCH, RequestedCount=50),
            longest_page=milliseconds(directory, "Browse", **PAGE | {"RequestedCount": 0}),
        )
    report.at_most("times the CPU for a page", pages[MANY] / pages[FEW], TIMES_THE_COST)
    report.finish(options.json)


if __name__ == "__main__":
    main()
