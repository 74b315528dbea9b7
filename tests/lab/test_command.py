import json
import os
import subprocess
import sys

import pytest

from boxnet.errors import BoxnetError
from swarmlab import scenario
from tests.support.command import run_boxnet

OWN = """description = "Café <b>ship</b>"

[videos]
seconds = 8
bitrate = "1 Mbit"

[[boxes]]
count = 5
upload = "2Mbit"

[viewers]
arrive_within_seconds = 2

[links]
zones = 2

[[partitions]]
at_seconds = 3
seconds = 2
tracker = true
"""


def lab_run(folder, *arguments, hash_seed="0"):
    (folder / "ship.toml").write_text(OWN, encoding="utf-8")
    return subprocess.run(
        [sys.executable, "-m", "boxnet", "lab", "run", "ship.toml", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        capture_output=True,
        text=True,
        check=True,
    ).stdout


@pytest.mark.long
def test_a_seed_gives_the_same_trace_in_another_process(tmp_path):
    first = json.loads(lab_run(tmp_path, "--json", hash_seed="1"))
    assert first == json.loads(lab_run(tmp_path, "--json", hash_seed="2"))
    assert first["trace"] != json.loads(lab_run(tmp_path, "--json", "--seed", "1"))["trace"]
    assert {"server_share", "stall_seconds", "startup_p95", "startup_max", "viewers"} <= set(first)
    assert not list(tmp_path.glob("*.html"))


def test_the_report_has_plots_and_keeps_text_as_text(tmp_path):
    assert "Server share" in lab_run(tmp_path, "--runs", "2")
    page = (tmp_path / "ship.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 5
    assert "Café &lt;b&gt;ship" in page


@pytest.mark.parametrize("name", scenario.names())
def test_named_scenarios_load(name):
    assert scenario.load(name).viewer_count >= 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "ship.toml").write_text(OWN, encoding="utf-8")
    clean = scenario.load(str(tmp_path / "ship.toml"))
    (tmp_path / "ship.toml").write_text(OWN, encoding=encoding, newline="\r\n")
    assert scenario.load(str(tmp_path / "ship.toml")) == clean


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("premier", "runs=1", "one of: adsl"),
        ("premiere", "videos.secnds=3", "Did you mean seconds"),
        ("premiere", "boxes.0.upload=5", r"boxes\[0\].upload"),
        ("premiere", "boxes.0.count=0", r"boxes\[0\].count"),
        ("homes", "boxes.0.routers=['drop']", "drops"),
        ("homes", "boxes.0.most_real_upload=1Mbit", "with a real_upload below it"),
        ("lossy", "boxes.0.carrier=drops", "behind a carrier, give routers"),
        ("household", "boxes.0.per_home=8", "needs two homes"),
        ("premiere", "boxes.7.count=1", "Cannot set"),
        ("premiere", "boxes.0.watch=false", "no box watches"),
        ("premiere", "storage.placement=whole-title", "allocation_titles of 1 or more"),
    ],
)
def test_a_mistake_is_named(name, change, message):
    with pytest.raises(BoxnetError, match=message):
        scenario.load(name, [change])


SMALLEST = '[videos]\nseconds = 9\nbitrate = "1Mbit"\n[[boxes]]\ncount = 2\nupload = "1Mbit"\n'


def load_text(folder, text):
    (folder / "own.toml").write_text(text, encoding="utf-8")
    return scenario.load(str(folder / "own.toml"))


def test_a_scenario_as_people_type_it_reads_like_the_clean_one(tmp_path):
    clean = 'watch = true\n[viewers]\narrivals = "even"\narrive_within_seconds = 5'
    typed = 'Watch = True\n[Viewers]\narrivals\u00a0= “EVEN”\narrive-within-seconds = "5"'
    assert load_text(tmp_path, SMALLEST + typed) == load_text(tmp_path, SMALLEST + clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[boxes]]", "[boxes]", "each under a line [[boxes]]"),
        ("[videos]\n", "", "seconds is not a setting. Put it under [videos]."),
        ("seconds = 9\n", "", "videos.seconds is missing. Add it, as a number from 2 up to 14400"),
        ("count = 2", "count = 2.5", "boxes[0].count must be a whole number from 1"),
        ("count = 2", "count = 2\nwatch = 'maybe'", 'must be true or false, not "maybe"'),
        ("count = 2", "count = 2\ncolour = 1", "Those here are count, upload"),
        ("seconds = 9", "seconds = 9,5", "line 2: write seconds as a plain number"),
        ('bitrate = "1Mbit"', "bitrate = 1Mbit", "line 3: put the value between straight quotes"),
        (
            "[[boxes]]",
            "[viewers]\narrivals = 'burst'\n[[boxes]]",
            'one of "even", "in-order", "random"',
        ),
        ("[[boxes]]", "[viewers]\npause_seconds = 5\n[[boxes]]", "a list of 2 in brackets"),
        ("[[boxes]]", "[videos]\n[[boxes]]", "line 4: [videos] appears twice"),
    ],
)
def test_a_mistake_in_a_file_names_its_remedy(tmp_path, old, new, message):
    with pytest.raises(BoxnetError) as caught:
        load_text(tmp_path, SMALLEST.replace(old, new))
    assert message in str(caught.value)


def test_a_network_that_cannot_start_and_endless_nesting_get_a_message(tmp_path):
    (tmp_path / "deep.toml").write_text("a = " + "[" * 5000)
    slow = ["flash", "--set", "boxes.0.count=1", "--set", "boxes.0.download=1bit"]
    for arguments, cause in (slow, "Check its rates"), ([tmp_path / "deep.toml"], "deep.toml"):
        outcome = run_boxnet("lab", "run", *arguments, "--json")
        assert (outcome.status, outcome.out) == (1, "")
        assert cause in outcome.err
