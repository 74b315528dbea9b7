import json
import math

import pytest

from boxnet.errors import BoxnetError
from swarmlab.papers.commands import size
from swarmlab.papers.sizing import helper_boxes, proven_copies, size_network
from tests.support.command import run_boxnet


def sized(boxes=100, viewers=100, upload=16 / 15, storage=32, stripes=15):
    return size_network(boxes, viewers, upload, storage, stripes, 0.19)


def test_viennots_setting_is_just_on_the_threshold():
    sizing = sized()
    assert sizing.scales
    assert (sizing.catalog_one_copy, sizing.catalog_simulated) == (3200, 533)
    assert sizing.delays_to_fill is None
    assert not sized(upload=1.06).scales
    assert sized(upload=1.06).catalog_proven is None


def test_a_crowd_doubles_with_two_bitrates_and_a_slot():
    sizing = sized(boxes=1024, viewers=1024, upload=2 + 1 / 15)
    assert (sizing.growth_granted, sizing.delays_to_fill) == (pytest.approx(2), 10)


def test_the_proofs_copies():
    assert proven_copies(2, 32) == math.ceil(10 + 2 * (2 + 2 / math.log(2)) + 1) == 21


@pytest.mark.parametrize(
    ("viewers", "bitrate", "helpers"), [(100, 12, 44), (300, 11, 97), (600, 6, 0)]
)
def test_zhaos_worked_example(viewers, bitrate, helpers):
    assert helper_boxes(viewers, 10 / bitrate, 0.19) == helpers
    options = f"--boxes 1000 --viewers {viewers} --upload 10Mbit --bitrate {bitrate}Mbit"
    outcome = run_boxnet("size", *options.split(), "--storage", "100GB", "--json")
    assert json.loads(outcome.out)["helper_boxes"] == helpers


def test_zhaos_neighbours():
    sizing = sized(boxes=20_000, viewers=20_000, upload=1 / 0.7)
    assert sizing.neighbours_simulated == 100
    assert sizing.neighbours_proven == math.ceil(8 / 0.3**2 * math.log(20_000))


def test_too_little_upload_is_said_plainly(capsys):
    size(boxes=100, upload="2Mbit", storage="50GB")
    said = capsys.readouterr().out
    assert "No. Upload is 0.500" in said
    assert "carry 50%" in said
    assert "too few" in said


@pytest.mark.parametrize("upload", ["0", "4Mbit", "4.25Mbit", "1Gbit"])
@pytest.mark.parametrize("boxes", [1, 10**9])
def test_extremes_give_plain_json_and_text(boxes, upload, capsys):
    size(boxes=boxes, upload=upload, storage="0", json=True)
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["catalog_one_copy"] == 0
    size(boxes=boxes, upload=upload, storage="0")
    assert "None" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "wrong",
    [
        {"boxes": 0},
        {"viewers": 11},
        {"stripes": 0},
        {"margin": math.nan},
        {"bitrate": "0"},
        {"duration": "never"},
        {"upload": "unlimited"},
    ],
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(BoxnetError, match=f"--{next(iter(wrong))}"):
        size(**{"boxes": 10, "upload": "5Mbit", "storage": "1GB"} | wrong)
