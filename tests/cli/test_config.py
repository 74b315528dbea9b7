import codecs
from pathlib import Path

import pytest

from boxnet.cli.app import build_app
from boxnet.cli.logs import redact
from boxnet.errors import BoxnetError
from tests.support.command import run_boxnet


@pytest.fixture
def config(tmp_path):
    return tmp_path / "box.toml"


def options(*arguments):
    _, bound, _ = build_app("box").parse_args(["box", *map(str, arguments)], exit_on_error=False)
    return {name: value for name, value in bound.arguments.items() if name != "config"}


def test_the_command_line_beats_the_environment_which_beats_the_file(config, monkeypatch):
    config.write_text('zone = "file"\nupload = "1Mbit"\nstorage = "1GB"\nhost-name = ["a"]\n')
    environment = {"CONFIG": str(config), "ZONE": "x", "UPLOAD": "2Mbit", "STORAGE": ""}
    for name, value in (environment | {"HOST_NAME": "b, c", "HTTP_PORT": "1"}).items():
        monkeypatch.setenv(f"BOXNET_{name}", value)
    assert options("--zone", "typed") == {
        "zone": "typed",
        "upload": "2Mbit",
        "storage": "1GB",
        "host_name": ["b", "c"],
    }


def test_one_file_can_serve_all_daemons(config):
    config.write_text(
        'Log_Level = "debug"\ndata = "/all"\n[tracker]\ntoken = "t"\n'
        '[box]\ndata = "mine"\nhelps = false\nallocation-share = 0.5\nhttp = 81\n'
    )
    assert options("--config", config) == {
        "log_level": "debug",
        "data": config.parent / Path("mine"),
        "helps": False,
        "allocation_share": 0.5,
        "http": "81",
    }


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")],
)
def test_a_file_saved_on_windows(config, mark, encoding):
    config.write_bytes(mark + '# Réglages\r\nzone\u00a0= "Rue de l’été"\r\n'.encode(encoding))
    assert options("--config", config) == {"zone": "Rue de l’été"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('uplaod = "1Mbit"', "nearest is 'upload'"),
        ("[boxes]", r"nearest is \[box\]"),
        ("\nupload = 5Mbit", "line 2"),
        ('data = "C:\\Users"', "single quotes"),
        ("upload: 5Mbit", "equals sign"),
        ("allocation-share = 0,5", "plain number"),
        ('zone = "a"\nzone = "b"', "line 2: zone is set twice"),
        ('zone = ["a", "b"]', "plain value"),
        ('join-file = "a"\njoin_file = "b"', "twice"),
        ("#" * 2_000_000, "right file"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_the_file_is_explained(config, text, words):
    config.write_text(text)
    with pytest.raises(BoxnetError, match=words):
        options("--config", config)


@pytest.mark.parametrize(
    ("line", "option", "value"),
    [
        ('log-level = "INFO"', "log_level", "info"),
        ('LOG_LEVEL = " Warn "', "log_level", "warning"),
        ("codec = “Galois”", "codec", "galois"),
        ('codec = "ａｕｔｏ"', "codec", "auto"),
        ("helps = False", "helps", False),
        ('helps = "OFF"', "helps", False),
        ('\u00a0\u00a0upload\u00a0=\u00a0"5Mbit "\u00a0', "upload", "5Mbit"),
    ],
)
def test_values_read_like_their_clean_form(config, line, option, value):
    config.write_text(line, encoding="utf-8")
    assert options("--config", config) == {option: value}


def test_so_do_those_of_the_environment_and_the_command_line(monkeypatch):
    monkeypatch.setenv("BOXNET_LOG_LEVEL", "DEBUG")
    words = ["tracker", "--data", "x", "--preseed", "Off_Peak"]
    given = build_app("tracker").parse_args(words, exit_on_error=False)[1].arguments
    assert (given["log_level"], given["preseed"]) == ("debug", "off-peak")


def test_a_bad_value_names_where_it_came_from(config):
    config.write_text('codec = "fast"')
    status, _, err = run_boxnet("box", "--config", config)
    assert (status, str(config) in err, "galois" in err) == (2, True, True)


def test_secrets_are_hidden():
    invite = "boxnet1-" + "abc234" * 20
    assert "abc234" not in run_boxnet("box", invite).err
    assert redact(f"{invite} redis://:secret@host") == "boxnet1-... redis://:...@host"


def test_every_command_finds_a_data_variable_that_starts_at_home(monkeypatch):
    monkeypatch.setenv("BOXNET_DATA", "~/network")
    for words in ["publish"], ["invite"], ["popularity", "show"]:
        _, bound, _ = build_app(words[0]).parse_args(words, exit_on_error=False)
        assert bound.arguments["data"] == Path.home() / "network"
