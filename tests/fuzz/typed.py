"""The targets of what people type or save: quantities, TOML, and spreadsheets."""

import math
from contextlib import suppress

from boxnet import limits, units
from boxnet.box.settings import Hours
from boxnet.cli import config
from boxnet.errors import BoxnetError
from boxnet.web import guards
from swarmlab import scenario
from swarmlab.week.view_log import read_log
from tests.fuzz.scratch import scratch_file
from tracker.planning.popularity.views_table import read_views


def quantity_seeds():
    texts = ("5Mbit", "1.5 GiB", "2MB/s", "15min", "23:30-5", "[2001:db8::1]:7400", "tv.example")
    return [each.encode() for each in texts]


def check_quantities(data):
    text = data.decode(errors="surrogateescape")
    for parse in (units.parse_upload, units.parse_allowance, units.parse_duration):
        with suppress(BoxnetError):
            assert parse(text) >= 0
    with suppress(BoxnetError):
        Hours.parse(text).include(1.8e9)
    with suppress(BoxnetError):
        address = units.parse_address(text, 7400)
        assert 0 <= address.port <= 65535
        address.host.encode("idna")  # as the resolver will
    with suppress(BoxnetError):
        assert guards._configured_name(text).isascii()
    if name := guards._host_name(text):
        guards._is_local_name(name)


def toml_seeds():
    settings = 'Storage = “10GB”\r\n[box]\r\nhost_name = ["a", "b"]\r\ndlna = True # c\r\n'
    lab = (
        '[videos]\nseconds = 20\nbitrate = "4Mbit"\n[links]\nzones = 2\n'
        '[[boxes]]\ncount = 2\nupload = "5Mbit"\nrouters = ["drops"]\n'
    )
    return [settings.encode(), settings.encode("utf-16"), lab.encode()]


def check_toml(data):
    with scratch_file(data, "a.toml") as path:
        with suppress(BoxnetError):
            assert not any("_" in key for key in config._read_settings(path, "box"))
        with suppress(BoxnetError):
            loaded = scenario.load(str(path))
            assert 0 < sum(each.count for each in loaded.boxes) <= limits.MAX_SCENARIO_BOXES
            assert loaded.videos.size > 0


def sheet_seeds():
    views = 'Title;Views\r\n"A; b";1.200,5\r\nÉté;3\r\nTotal;1203,5\r\n'
    log = (
        "time,box,title,seconds\n2031-01-31 20:15,a,A,1800\n31/01/2031 9:05:00 PM,b,B,\n"
        "1927656900,a,A,1.2E+03\n2031-02-01T01:00Z,c,A,0.5\n"
    )
    return [views.encode(), views.encode("utf-16"), views.encode("cp1252"), log.encode()]


def check_sheets(data):
    with scratch_file(data, "a.csv") as path:
        with suppress(BoxnetError):
            rows = read_views(path)
            assert len({row.title for row in rows}) == len(rows)
            assert all(row.title and 0 <= row.views <= limits.MAX_CSV_VIEWS for row in rows)
        with suppress(BoxnetError):
            views = read_log(path, 3600)
            assert [view.at for view in views] == sorted(view.at for view in views)
            assert all(0 < view.seconds <= 3600 and math.isfinite(view.at) for view in views)
