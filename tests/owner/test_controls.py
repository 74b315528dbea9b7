import asyncio
import json

import pytest

from boxnet import limits
from boxnet.box.settings import BoxSettings
from boxnet.cli.defaults import defaults_of
from boxnet.errors import BoxnetError, BusyError, FormatError
from boxnet.owner import lock, saved
from boxnet.owner.choices import Setting
from boxnet.owner.controls import Controls
from boxnet.wire.network import Address
from tests.support.lab import simulated

NOW = 1.8e9


@pytest.fixture(autouse=True)
def no_threads(monkeypatch):
    """A thread would finish in real time, while the virtual clock runs on."""

    async def inline(work, *arguments):
        return work(*arguments)

    monkeypatch.setattr(asyncio, "to_thread", inline)


def controls_in(folder, clock=lambda: NOW, **given):
    at_start = {
        name: Setting(default, None, given.get(name), f"--{name}" if name in given else None)
        for name, default in defaults_of(folder).items()
    }
    return Controls(folder, BoxSettings((), Address("", 0), 0, 0), at_start, 10**12, clock)


async def test_an_option_wins_over_a_choice_which_is_kept_for_later(tmp_path):
    await controls_in(tmp_path).change({"upload": " 8 Mbit ", "storage": "3GB"})
    fixed = controls_in(tmp_path, upload="1MB/s", storage="1GB")
    assert fixed.for_box().storage == 10**9
    with pytest.raises(BoxnetError, match="--storage was set"):
        await fixed.change({"storage": "2GB"})
    await fixed.change({"port_mapping": "OFF"})
    free = controls_in(tmp_path)
    assert (free.for_box().upload, free.for_box().storage) == (10**6, 3 * 10**9)
    assert free.settings["port_mapping"].value == "off"
    await free.change({"upload": None})
    assert controls_in(tmp_path).for_box().finds_upload


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("upload", "5", "5Mbit"),
        ("upload", "", "auto"),
        ("upload", "5 bit", "at least 32 kbit"),
        ("monthly_upload", "-1GB", "10GB"),
        ("storage", "2TB", "has only 1 TB"),
        ("storage", "1" * 100, "at most 64"),
        ("port_mapping", "yes", "auto, on or off"),
        ("preseed_hours", "25:00-26:00", "02:00-06:00"),
        ("pause", "never", "up to 7 days"),
        ("pause", "0s", "up to 7 days"),
        ("colour", "red", "There are: upload"),
    ],
)
async def test_a_bad_value_names_the_remedy_and_changes_nothing(tmp_path, name, text, remedy):
    controls = controls_in(tmp_path)
    before = controls.for_box()
    with pytest.raises(BoxnetError, match=remedy):
        await controls.change({"monthly_upload": "1GB", name: text})
    assert controls.for_box() == before and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("clock_step", "lasts"), [(0, 3000), (7200, 0), (-NOW, limits.MAX_PAUSE_SECONDS)]
)
@simulated
async def test_a_pause_outlives_a_restart_and_ends_whatever_the_clock_does(
    tmp_path, monkeypatch, clock_step, lasts
):
    monkeypatch.setattr("boxnet.owner.controls._LOOK_SECONDS", 1000)
    loop = asyncio.get_running_loop()
    await controls_in(tmp_path).change({"pause": "1h"})
    began = loop.time()
    controls = controls_in(tmp_path, lambda: NOW + 600 + clock_step + loop.time() - began)
    keeping, ended = asyncio.create_task(controls.keep()), asyncio.Event()
    controls.watchers.append(ended.set)
    if controls.for_box().paused:
        await ended.wait()
    assert loop.time() - began == pytest.approx(lasts, abs=1) and not controls.for_box().paused
    keeping.cancel()


@simulated
async def test_a_change_holds_on_a_disk_that_fails_and_is_saved_later(tmp_path):
    controls = controls_in(folder := tmp_path / "unplugged")
    keeping = asyncio.create_task(controls.keep())
    await controls.change({"storage": "1MB"})
    assert controls.for_box().storage == 10**6 and "cannot be written" in controls.problem
    folder.mkdir()
    await asyncio.sleep(11)
    assert (controls_in(folder).for_box().storage, controls.problem) == (10**6, "")
    keeping.cancel()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "damaged"),
        ('{"version": 1, "chosen": {"storage": "lots"}}', "not a clear size"),
        ('{"version": 2, "chosen": []}', "newer release"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_untouched(tmp_path, text, words):
    (path := tmp_path / saved.FILE).write_text(text)
    with pytest.raises(FormatError, match=f"{words}.*delete it"):
        controls_in(tmp_path)
    assert path.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_an_edited_file_is_read_and_unknown_choices_are_kept(tmp_path, encoding):
    text = '{"version": 1,\r\n"chosen": {"storage": "1 gb", "later": "é"}}\r\n'
    (path := tmp_path / saved.FILE).write_text(text, encoding)
    await controls_in(tmp_path).change({"upload": "auto"})
    chosen = json.loads(path.read_bytes())["chosen"]
    assert chosen == {"storage": "1 gb", "later": "é", "upload": "auto"}


def test_the_code_lasts_until_its_file_is_deleted_and_guesses_are_rationed(tmp_path):
    first = lock.Lock(tmp_path)
    assert lock.Lock(tmp_path).is_code(first.code.replace(" ", "-"), 0)
    assert (tmp_path / lock.FILE).stat().st_mode & 0o077 == 0
    assert not any(first.is_code("é", 0) for _ in range(limits.CODE_GUESSES_BURST))
    with pytest.raises(BusyError):
        first.is_code(first.code, 1)
    assert first.is_code(first.code, limits.CODE_GUESS_SECONDS)
    (tmp_path / lock.FILE).unlink()
    assert not lock.Lock(tmp_path).is_key(first.key)
