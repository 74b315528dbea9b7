"""A network in which each process may be of any release. It is driven only by public means."""

import shutil
import subprocess

from tests.support.clips import clip_as, real_clip
from tests.support.swarm import BOXNET, Swarm, clean_environment, fetch

TODAY = BOXNET
SUBTITLES = "1\n00:00:01,000 --> 00:00:03,000\nÇa tourne\n"


def run(program, *arguments, **variables):
    argv = [*program, *map(str, arguments)]
    environment = clean_environment() | {"COLUMNS": "300"} | variables
    return subprocess.run(argv, capture_output=True, text=True, env=environment, timeout=120)


class Network(Swarm):
    """`program` runs the commands, and the daemons that are added. `videos` maps ids to bytes."""

    def __init__(self, folder, program, **options):
        self.program = program
        super().__init__(folder, **options)

    def operate(self, *arguments):
        return self.run(*arguments, "--data", self.data)

    def publish_film(self, *options):
        """Several segments, with subtitles. Returns the id."""
        path = shutil.copy(clip_as(seconds=12), self.folder / "Film.mp4")
        path.with_name("Film.fr.srt").write_text(SUBTITLES, "utf-8")
        return self.publish_video(path, *options)

    def publish_clip(self, name, *options):
        return self.publish_video(real_clip(name), *options)

    def add_box(self, program=None, **options):
        box = super().add_box(**{"upnp": False, "allocation_share": 0} | options)
        switch(program or self.program, box)
        return box

    def start_for_one_plan(self):
        """The server, and so the catalog, comes last. A second plan may be minutes away."""
        self.tracker.start()
        for box in self.boxes:
            box.launch()
        everyone = len(self.boxes)
        self.tracker.wait_until(lambda: self.tracker.stats()["boxes_online"] == everyone, "to fill")
        self.start()

    def check_plays(self, box, video, query=""):
        status, body = fetch(f"{box.url}/videos/{video}{query}")
        assert status == 200, body[:300]
        assert body == self.videos[video]

    def publish_video(self, path, *options):
        [printed] = self.operate("publish", path, *options)
        self.videos[printed["id"]] = path.read_bytes()
        return printed["id"]


def switch(program, *daemons):
    """From their next start, they run that program with the same options and data."""
    for daemon in daemons:
        role = daemon.name.partition("-")[0]
        daemon.argv = [*program, *daemon.argv[daemon.argv.index(role) :]]


def wait_for_allocation(box):
    def has_landed():
        stats = box.stats()
        return 0 < stats["allocation_planned_bytes"] <= stats["allocation_bytes"]

    box.wait_until(has_landed, "to fetch its allocation")


def attachments(box, video):
    """The poster and the subtitles, by their paths."""
    subtitles = box.api(f"videos/{video}")["subtitles"]
    paths = [f"api/videos/{video}/poster", *(each["path"] for each in subtitles)]
    answers = {path: fetch(f"{box.url}/{path.lstrip('/')}") for path in paths}
    assert [status for status, _ in answers.values()] == [200, 200], answers
    return {path: body for path, (_, body) in answers.items()}
