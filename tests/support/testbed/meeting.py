"""Checking who meets whom, and how."""


def watch_in_turn(swarm, video, boxes, expected):
    """`boxes` are by name. For each viewer in turn, `expected` has its links' ways by name."""
    names = {box.stats()["id"][:8]: name for name, box in boxes.items()}
    for viewers, (name, links) in enumerate(expected.items(), 1):
        assert boxes[name].play(video).finish().data == video.data
        _wait_for_links(boxes[name], names, links)
        _wait_for_caches(swarm.tracker, viewers)
    assert not any(box.stats()["meeting"]["failures"] for box in boxes.values())


def _wait_for_links(box, names, expected):
    def ways():
        return {names[each["box"]]: each["way"] for each in box.stats()["meeting"]["links"]}

    box.wait_until(lambda: ways() == expected, f"to meet {expected}")


def _wait_for_caches(tracker, count):
    tracker.wait_until(lambda: tracker.api("titles")["rows"][0]["caches"] == count, "to know")
