"""How soon boxes share again after their tracker was killed, or lost power.

Run: python -m benchmarks.recovery    (about four minutes; needs root, for a network namespace)

Idle boxes hold a video. The time runs from the moment that the new tracker serves until it knows
every one of their caches. A box that was empty then plays the video. Exits with 1 on a miss.
"""

import json
import os
import time
from contextlib import nullcontext

from benchmarks.support.network import publish_noise, real_network
from benchmarks.support.report import Report, argument_parser, progress
from boxnet.wire.network import Address
from tests.support.netns import Lan
from tests.support.swarm import fetch, wait_until

HOLDERS = 8
TOKEN = "benchmark"
STEADY_SECONDS = 11  # boxes take a shorter link for a refusal, and then wait longer
# A long outage lets the boxes' pauses grow, and catches them with a keep-alive unacknowledged.
OUTAGES = (("killed", 1), ("killed", 30), ("power cut", 1), ("power cut", 6), ("power cut", 45))
SHARING_SECONDS = 10
LEAST_FROM_PEERS = 0.5  # with no sharing it would be 0


def caches(swarm):
    return sum(row["caches"] for row in swarm.tracker.api("titles")["rows"])


def recover(swarm, video, outage, seconds):
    """Seconds until the tracker knows every cache, and the share that a viewer then gets."""
    [viewer] = swarm.start(boxes=1)
    time.sleep(STEADY_SECONDS)
    with outage:
        swarm.tracker.kill()
        time.sleep(seconds)
    swarm.tracker.start()
    began = time.monotonic()
    wait_until(lambda: caches(swarm) == HOLDERS, "every box to announce")
    wait_until(lambda: swarm.tracker.stats()["boxes_online"] > HOLDERS, "the viewer to announce")
    took = time.monotonic() - began
    assert viewer.play(video).finish().data == video.data
    from_peers = viewer.stats()["bytes_from_peers"] / video.size
    viewer.stop()
    return took, from_peers


def move_tracker(swarm, host):
    def api(path):
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        return json.loads(fetch(f"{swarm.tracker.url}/api/{path}", headers=bearer)[1])

    swarm.tracker.argv[:0] = host.prefix
    swarm.tracker.api = api


def main():
    options = argument_parser(__doc__).parse_args()
    if os.geteuid():
        print("This benchmark is left out: a network namespace needs root.")
        return
    report = Report()
    with Lan() as lan:
        host = lan.add_host()
        listen, http = Address(host.address, 7400), Address(host.address, 7480)
        tracker = {"listen": listen, "http": http, "token": TOKEN}
        with real_network(host=lan.address, tracker=tracker) as swarm:
            move_tracker(swarm, host)
            video = publish_noise(swarm, 10, 500_000)
            for box in swarm.start(boxes=HOLDERS):
                box.download(video)
            for kind, seconds in OUTAGES:
                name = f"{kind} for {seconds} s"
                progress(name)
                outage = lan.without_power(host) if kind == "power cut" else nullcontext()
                took, from_peers = recover(swarm, video, outage, seconds)
                report.at_most(f"{name}: all boxes are back, s", took, SHARING_SECONDS)
                report.at_least(f"{name}: then from peers", from_peers, LEAST_FROM_PEERS)
    report.finish(options.json)


if __name__ == "__main__":
    main()
