"""A small Internet of homes, for real processes and real TCP. It has no route out.

with Bed() as bed, HomeSwarm(tmp_path, bed.add_server()) as swarm:
    video = swarm.publish(path)
    home = bed.add_home(Line(up=1.5 * MBIT), Router.RESETS)
    box = swarm.add_box(on=home.add_host())
    swarm.start()
    box.play(video).finish()
"""

from tests.support.testbed.bed import Bed, Ipv6
from tests.support.testbed.daemons import HomeSwarm
from tests.support.testbed.household import Ping, Upload
from tests.support.testbed.lines import MBIT, SERVER_LINE, Line
from tests.support.testbed.routers import Router

__all__ = ["MBIT", "SERVER_LINE", "Bed", "HomeSwarm", "Ipv6", "Line", "Ping", "Router", "Upload"]
