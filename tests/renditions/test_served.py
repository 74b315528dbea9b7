from tests.support.adaptive import adaptive_source, publish_adaptive
from tests.support.swarm import Swarm


def test_a_title_gets_rungs_and_sound(tmp_path):
    with Swarm(tmp_path / "swarm") as swarm:
        made = publish_adaptive(
            swarm, adaptive_source(tmp_path / "film.mkv", languages=("eng", "fra"))
        )
    renditions = made.entry.renditions
    assert [each.label for each in renditions.sound] == ["English", "Français"]
    assert [len(each.sizes) for each in made.fragments.values()] == [4] * 4
