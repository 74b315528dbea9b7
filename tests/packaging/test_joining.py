"""The parts of `boxnet join` that need no systemd. .ci/check_debian.py runs the whole."""

from pathlib import Path

import pytest

from boxnet.cli import service
from boxnet.errors import BoxnetError
from deploy.box_wheel import ROOT
from tests.support.command import run_boxnet


@pytest.mark.parametrize(
    ("options", "folder"),
    [
        ("", service.FOLDER),
        ("#BOXNET_DATA=/old\nBOXNET_DLNA=true\n", service.FOLDER),
        ("BOXNET_DATA=/old\nBOXNET_DATA=/mnt/disk", "/mnt/disk"),
        ('  BOXNET_DATA = "/mnt/my disk" \r\n', "/mnt/my disk"),
        ("BOXNET_DATA='/mnt/disk'\n", "/mnt/disk"),
    ],
)
def test_the_folder_is_the_one_that_the_service_will_use(options, folder):
    assert service.service_folder(options) == Path(folder)


def test_a_folder_that_depends_on_who_asks_is_refused():
    with pytest.raises(BoxnetError, match="whole path"):
        service.service_folder("BOXNET_DATA=~/box")


def test_it_agrees_with_the_unit():
    lines = (ROOT / "deploy/systemd" / service.UNIT).read_text().splitlines()
    assert {f"User={service.USER}", f"EnvironmentFile=-{service.OPTIONS}"} <= set(lines)
    assert f"StateDirectory={service.FOLDER.relative_to('/var/lib')}" in lines


def test_without_systemd_it_names_the_other_way(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(service.os, "geteuid", lambda: 0)
    outcome = run_boxnet("join")
    assert outcome.status == 1 and "boxnet box --join INVITE" in outcome.err
