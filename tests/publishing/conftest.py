import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from server.publishing.test_video import make_test_video
from tracker.membership.new_network import found_network


@pytest.fixture
def data(tmp_path):
    found_network(tmp_path / "network", ["127.0.0.1"])
    return tmp_path / "network"


@pytest.fixture(scope="session")
def key():
    return Ed25519PrivateKey.from_private_bytes(bytes(32))


@pytest.fixture(scope="session")
def make_video(tmp_path_factory):
    """Write a short video. Each number gives different content of the same size."""
    original = tmp_path_factory.mktemp("video") / "original.mp4"
    make_test_video(original, seconds=1, bits_per_second=400_000)

    def make(path, number=0):
        path.parent.mkdir(parents=True, exist_ok=True)
        free_box = (16).to_bytes(4) + b"free" + number.to_bytes(8)
        path.write_bytes(original.read_bytes() + free_box)
        return path

    return make
