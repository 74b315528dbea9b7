import pytest

from tests.support.homes import Home
from tests.support.netns import Lan


@pytest.fixture(scope="module")
def lan():
    with Lan() as made:
        yield made


@pytest.fixture
def home(lan, tmp_path):
    with Home(lan, tmp_path) as made:
        yield made
