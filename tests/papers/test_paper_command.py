import json
import sys
from typing import get_args

import pytest

from boxnet.errors import BoxnetError
from swarmlab.papers import running
from swarmlab.papers.commands import PaperName, paper
from swarmlab.papers.study import Study
from swarmlab.papers.verdicts import Claim, Verdict


@pytest.mark.parametrize("name", get_args(PaperName))
def test_every_claim_is_measured_even_without_matplotlib(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    paper(name, out=tmp_path / "plots", quick=True, json=True)
    printed = capsys.readouterr()
    claims = json.loads(printed.out, parse_constant=pytest.fail)
    assert len(claims) >= 8
    for claim in claims:
        assert {"claim", "paper", "measured", "holds"} <= claim.keys()
        assert claim["holds"] is (claim["cause"] is None)
    assert "need matplotlib" in printed.err
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_plots_are_written(tmp_path, capsys):
    paper("garbacki", out=tmp_path / "new", quick=True)
    assert (tmp_path / "new/garbacki-helpers.png").read_bytes().startswith(b"\x89PNG")
    assert "claims hold" in capsys.readouterr().out


def test_a_seed_replays_a_run():
    first, again, other = (running.judge("garbacki", Study(seed, True)) for seed in (1, 1, 2))
    assert first == again != other


def test_a_miss_is_shown_with_its_cause_and_spread(capsys):
    running.show([Verdict(Claim("Speed", 10, 9, style=".1f", cause="Friction."), [4, 5, 6])])
    shown = capsys.readouterr().out
    assert "5.0 ± 2.5" in shown
    assert "no (1)" in shown
    assert "(1) Likely cause: Friction." in shown


def test_wrong_options_are_refused_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BoxnetError, match="--out"):
        paper("zhao", out=tmp_path / "file")
    with pytest.raises(BoxnetError, match="--seed"):
        paper("zhao", seed=-1)
