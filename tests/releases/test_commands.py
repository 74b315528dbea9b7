"""Every command, option, variable and scenario file that a release had is still taken."""

import json
import re
import tomllib

import pytest

from tests.releases.installing import source_folder
from tests.releases.network import TODAY, Network, run
from tests.releases.shapes import shape
from tests.support.command import run_boxnet
from tests.support.swarm import fetch

NOT_PUBLIC = {("lab", "faults"), ("lab", "liars"), ("lab", "mechanisms")}
# Any text would do for these, or a bad one shows only later, so they are seen at work instead.
SEEN_AT_WORK = {"data", "listen", "http", "zone", "join", "join-file", "host-name", "token"}
SEEN_AT_WORK |= {"cors-origin", "library"}


def help_rows(program, *command):
    if program == TODAY:  # in this process, which halves the time
        text = run_boxnet(*command, "--help").out
    else:
        text = run(program, *command, "--help").stdout
    return re.findall(r"(?m)^│ (?:\*  |   )?(\S.*?) *│$", text)


def options(rows):
    """Every spelling, with the choices and the variables that its row names."""
    found = set()
    for row in rows:
        names = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", row.split("  ")[0])
        listed = re.findall(r"\[(?:choices|env var): (.*?)\]", row)
        found |= {*names, *(value for each in listed for value in each.split(", "))}
    return found


def lost_from_help(release, command=()):
    old = help_rows(release, *command)
    assert old, f"cannot read the help of {command}"
    new = help_rows(TODAY, *command)
    yield from ((*command, lost) for lost in options(old) - options(new))
    for name in (row.split()[0] for row in old if row[0].islower()):
        if (*command, name) in NOT_PUBLIC:
            continue
        if name in (row.split()[0] for row in new):
            yield from lost_from_help(release, (*command, name))
        else:
            yield (*command, name)


def test_commands_options_and_choices(release, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    assert list(lost_from_help(release)) == []


@pytest.mark.parametrize("daemon", ["box", "tracker", "server"])
def test_a_daemon_reads_a_variable_for_every_option(release, daemon, tmp_path):
    names = {row.split()[0][2:] for row in help_rows(release, daemon) if row.startswith("--")}
    assert "log-level" in names
    with Network(tmp_path, release) as network:
        argv = (network.add_box() if daemon == "box" else getattr(network, daemon)).argv
        given = [each for flag in ("--data", "--listen", "--http") for each in _pair(argv, flag)]
        for name in sorted(names - SEEN_AT_WORK):
            variable = "BOXNET_" + name.upper().replace("-", "_")
            done = run(TODAY, daemon, *given, **{"BOXNET_UPNP": "false", variable: "?:?"})
            assert done.returncode in (1, 2), variable
            assert re.search(rf"\?:\?|{variable}|--{name}|(?i:{name} )", done.stderr), done.stderr


def test_a_network_that_is_set_up_by_variables_and_a_file(tmp_path):
    with Network(tmp_path, TODAY) as network:
        library, invite = tmp_path / "shared", tmp_path / "invite"
        library.mkdir()
        invite.write_text(network.invite)
        (tmp_path / "box.toml").write_text('[box]\nstorage = "70MB"\nzone = "overridden"\n')
        film = network.publish_film("--library", library)
        box, other = network.add_box(storage=None), network.add_box(join=None)
        settings = {"ZONE": "attic", "CONFIG": "box.toml", "CORS_ORIGIN": "https://a.example"}
        _move_to_variables(box, HOST_NAME="tv.example", **settings)
        _move_to_variables(other, JOIN_FILE=invite)
        _move_to_variables(network.server, LIBRARY=library)
        _move_to_variables(network.tracker, HOST_NAME="tracker.example")
        network.start()
        network.check_plays(box, film)
        assert (box.stats()["zone"], box.stats()["storage_bytes"]) == ("attic", 70_000_000)
        headers = {"Host": "tv.example", "Origin": "https://a.example"}
        assert fetch(f"{box.url}/videos/{film}", headers=headers)[0] == 200
        assert fetch(network.tracker.url, headers={"Host": "tracker.example"})[0] == 200
        assert run(TODAY, "videos", BOXNET_HTTP=box.url).stdout.count("Film") == 1
        assert run(TODAY, "invite", BOXNET_DATA=str(network.data)).returncode == 0

        network.tracker.argv.insert(1, "BOXNET_TOKEN=a-long-enough-token")
        network.tracker.restart()
        assert fetch(f"{network.tracker.url}/api/stats")[0] == 401
        asked = run(TODAY, "status", network.tracker.url, BOXNET_TOKEN="a-long-enough-token")
        assert asked.returncode == 0, asked.stderr


def test_scenario_files(release):
    """Each of the release's own, cut down to a few seconds of a few boxes."""
    paths = sorted((source_folder(release) / "swarmlab/scenarios").glob("*.toml"))
    assert paths
    for path in paths:
        scenario = tomllib.loads(path.read_text("utf-8"))
        cuts = [f"boxes.{index}.count=2" for index in range(len(scenario["boxes"]))]
        cuts += [
            "videos.seconds=8",
            f"videos.titles={min(scenario['videos'].get('titles', 1), 12)}",
        ]
        arguments = ["lab", "run", path, "--runs", 1, "--json", *(f"--set={cut}" for cut in cuts)]
        done = run(TODAY, *arguments)
        assert done.returncode == 0, f"{path.name}: {done.stderr}"
    assert shape(json.loads(run(release, *arguments).stdout)) <= shape(json.loads(done.stdout))


def _pair(argv, flag):
    return argv[argv.index(flag) : argv.index(flag) + 2]


def _move_to_variables(daemon, **variables):
    for flag in {"--data", "--listen", "--http", "--join"}.intersection(daemon.argv):
        index = daemon.argv.index(flag)
        variables[flag[2:].upper()] = daemon.argv[index + 1]
        del daemon.argv[index : index + 2]
    daemon.argv[:0] = ["env", *(f"BOXNET_{name}={value}" for name, value in variables.items())]
