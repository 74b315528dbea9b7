"""Every release, installed from git history and run beside today's code as real processes."""

import pytest

from tests.releases.installing import install

RELEASES = [
    "b9ca58a",  # release 1
]


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    """The command line that starts a release's `boxnet`."""
    return install(request.param)


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    """Or a release that starts `python -m boxnet` would find today's code in its folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # each start would compile all


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.timeout(600))  # the first test also installs the release
