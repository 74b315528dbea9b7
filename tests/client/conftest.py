import os

import pytest


@pytest.fixture(autouse=True)
def own_surroundings(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("BOXNET_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
