import pytest

from tests.support.command import run_boxnet

INVITE = "boxnet1-" + "abc234" * 20


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["box", INVITE], "boxnet box --join INVITE"),
        (["box", "--upload", "1Mbit", INVITE], "boxnet box --join INVITE"),
        (["box", "join", INVITE], "boxnet box --join INVITE"),
        ([INVITE], "boxnet box --join INVITE"),
        (["doctor", INVITE], "boxnet doctor --join INVITE"),
        (["box", "invite.txt"], "boxnet box --join-file invite.txt"),
        (["box", "box.toml"], "boxnet box --config box.toml"),
        (["box", "--join"], "--join needs a value"),
        (["box", "--zone", "north", "side"], "quotes around"),
        (["tracker"], "For example: boxnet tracker --data network"),
        (["server"], "The folder that `boxnet init` made"),
        (["tracker", "my network"], "boxnet tracker --data 'my network'"),
        (["tracker", "--dta", "x"], "Did you mean --data"),
        (["invite"], "For example: boxnet invite --data"),
        (["popularity", "show"], "For example: boxnet popularity show --data"),
        (["init"], "For example: boxnet init network"),
        (["get"], "For example: boxnet get"),
    ],
    ids=lambda each: " ".join(word[:12] for word in each) if isinstance(each, list) else "",
)
def test_a_mistake_names_its_remedy(words, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my network").mkdir()
    (tmp_path / "invite.txt").touch()
    status, out, err = run_boxnet(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert remedy in err
    assert "abc234" not in err
