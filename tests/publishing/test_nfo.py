import pytest

from boxnet import limits
from boxnet.errors import BoxnetError
from server.publishing.describing.nfo import Facts, parse

FILM = """<movie>
  <set><title>A Trilogy</title></set>
  <title>Été à l’étang</title>
  <premiered>1999-03-31</premiered>
  <plot>Tom &amp; Zoé &lt; 3.</plot>
</movie>"""
DECLARED = '<?xml version="1.0" encoding="{}" standalone="yes"?>\n' + FILM


@pytest.mark.parametrize(
    "data",
    [
        *(FILM.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        FILM.encode("cp1252"),
        DECLARED.format("ISO-8859-1").encode("cp1252"),
        DECLARED.format("macintosh").encode("mac_roman"),
        DECLARED.format("UTF-8").encode("cp1252"),
        DECLARED.format("UTF-16").encode(),
        DECLARED.format("rot13").encode("cp1252"),
        f"\n<!-- made by a tool -->{FILM}\nhttps://example.org/title?a=1&b=2".encode(),
        FILM.replace("\n", "\r\n").replace("&amp;", "&").replace("&lt;", "<").encode(),
        FILM.replace("Zoé", "[B]Zo&eacute;[/B]").replace("É", "E\u0301").encode(),
        FILM.replace("Tom &amp;", "<![CDATA[Tom &]]>").encode(),
    ],
    ids=lambda data: "",
)
def test_a_file_reads_the_same_however_it_was_saved(data):
    assert parse(data, "it") == Facts(title="Été à l’étang", year=1999, plot="Tom & Zoé < 3.")


def test_the_first_of_two_episodes_counts():
    episode = "<episodedetails><season>-1</season><episode>{}</episode></episodedetails>\n"
    data = (episode.format("03") + episode.format(4)).encode()
    assert parse(data, "it") == Facts(is_episode=True, episode=3)


@pytest.mark.parametrize(
    "text", ["", "https://example.org/title/tt1", "░▒▓█ GRP █▓▒░\n<<< 1999 >>>"]
)
def test_links_and_art_are_ignored_in_silence(text, caplog):
    assert parse(text.encode("cp437"), "it") is None
    assert not caplog.records


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "secret").write_text("secret")
    entities = f'<!ENTITY a SYSTEM "{(tmp_path / "secret").as_uri()}"><!ENTITY b "&a;&a;">'
    data = f"<!DOCTYPE movie [{entities}]><movie><title>&a; &b;</title></movie>".encode()
    assert parse(data, "it").title == "&a; &b;"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (FILM[:-9], "ends too early"),
        (FILM.replace("</premiered>", "</year>"), "near line 4"),
        (FILM + " " * limits.MAX_NFO_BYTES, "larger than 1,024 KiB"),
    ],
    ids=["cut", "mismatched", "large"],
)
def test_a_bad_file_is_refused_with_its_reason(text, reason):
    with pytest.raises(BoxnetError, match=reason):
        parse(text.encode(), "it")
