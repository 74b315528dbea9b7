"""Viewers on a stage, served by boxes or by a plain web server."""

from statistics import fmean

from swarmlab.metrics import percentile
from tests.support.needs import need_program
from tests.support.swarm import fetch, wait_until
from tests.support.viewer import Viewer

PATIENCE_TIMES_THE_VIDEO = 5


def on_boxes(stage, swarm, video, box_options):
    """The figures, and the viewers in order of arrival."""
    boxes = [swarm.add_box(on=host, **box_options) for host in stage.hosts]
    swarm.start()
    pids = [daemon.process.pid for daemon in (swarm.tracker, swarm.server, *boxes)]
    return _watch(stage, video, lambda number: boxes[number].play(video), pids)


def on_nginx(stage, folder, video):
    settings = folder / "nginx.conf"
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = " ".join(f"{kind}_temp_path {folder};" for kind in kinds)
    settings.write_text(
        f"daemon off; master_process off; user root; pid {folder}/nginx.pid; events {{}}\n"
        f"http {{ access_log off; {scratch} server {{ listen 80; root {video.path.parent}; }} }}\n"
    )
    nginx = stage.server.spawn(need_program("nginx"), "-e", "stderr", "-c", settings)
    url = f"http://{stage.server.address}/{video.path.name}"
    with stage.server.entered():
        wait_until(lambda: fetch(url, "HEAD")[0] == 200, "nginx")

    def play(number):
        with stage.hosts[number].entered():
            return Viewer(url, video.manifest)

    return _watch(stage, video, play, [nginx.pid])


def _watch(stage, video, play, pids):
    with stage.measuring(pids) as figures:
        viewers = [play(number) for number in stage.arrivals()]
        patience = 60 + PATIENCE_TIMES_THE_VIDEO * stage.workload.seconds
        wait_until(lambda: all(each.done for each in viewers), "the viewers", patience)
    data = video.data
    assert all(each.finish().data == data for each in viewers), "A viewer got wrong bytes."
    return playback_figures(viewers) | figures, viewers


def playback_figures(viewers):
    startups = [each.startup_seconds for each in viewers]
    stalls = [each.stall_seconds for each in viewers]
    return {
        "stall_per_viewer": fmean(stalls),
        "stall_max": max(stalls),
        "startup_median": percentile(startups, 0.5),
        "startup_max": max(startups),
    }
