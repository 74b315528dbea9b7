from random import Random

import pytest

from boxnet.errors import BoxnetError
from server.publishing.sidecars import subtitles_beside, track_of
from server.publishing.subtitles import to_webvtt

SRT = "1\n00:00:01,500 --> 00:00:03,000\nПривет, мир\n\n2\n00:01:00,000 --> 01:00:00,250\n1984\n"
VTT = (
    "WEBVTT\n\n00:00:01.500 --> 00:00:03.000\nПривет, мир\n\n00:01:00.000 --> 01:00:00.250\n1984\n"
)


@pytest.mark.parametrize(
    "text",
    [
        SRT,
        VTT,
        SRT.replace("\n\n", "\n"),
        SRT.replace("\n", " \n\n"),
        SRT.replace("1\n00", "00").replace("\n2\n", "\n"),
        SRT.replace("00:00:01,500 --> ", "0:0:1.5-->"),
        SRT.replace("03,000", "03,000  X1:40 X2:600 Y1:20 Y2:50"),
        "\n\n".join(reversed(SRT.strip().split("\n\n"))),
        SRT + "\n3\n01:00:01,000 --> 01:00:02,000\n\n",
        VTT.replace(".500", ",500"),
    ],
)
def test_untidy_files_read_like_clean_ones(text):
    assert to_webvtt(text, "a") == VTT


def test_only_italics_bold_and_underline_stay_markup():
    cue = '{\\an8}<I>a</I> <font color="red">b</font> 1 < 2 & 3 &amp; <script> --> c<br><br>d'
    converted = to_webvtt(f"00:00:01,000 --> 00:00:02,000\n{cue}", "a")
    assert converted.endswith("\n<i>a</i> b 1 &lt; 2 &amp; 3 &amp; &lt;script&gt; --&gt; c\nd\n")


def test_webvtt_keeps_its_settings_and_voices():
    text = "WEBVTT\n\nNOTE hi\n\nintro\n00:00:01.000 --> 00:00:02.000 line:0\n<v Ann>Hello\n"
    assert to_webvtt(text, "a") == text


def test_mangled_text_gives_well_formed_cues_or_a_clear_error():
    random, converted = Random(0), 0
    for _ in range(2000):
        chars = list(SRT)
        for _ in range(3):
            chars[random.randrange(len(chars))] = random.choice(
                ["", "\n", "-->", "&#10;", *"<:,9²"]
            )
        try:
            cues = to_webvtt("".join(chars), "a").split("\n\n")[1:]
        except BoxnetError:
            continue
        converted += 1
        assert all(cue.count("-->") == 1 and "-->" in cue.split("\n")[0] for cue in cues)
    assert converted > 100


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Film [1].srt", ("", "Subtitles", "subtitles")),
        ("Film [1].en.srt", ("en", "English", "en")),
        ("film [1]_GER.SRT", ("de", "Deutsch", "de")),
        ("Film [1].mkv.French.vtt", ("fr", "Français", "fr")),
        ("Film [1].pt-br.forced.srt", ("pt-BR", "Português (BR, forced)", "pt-BR.forced")),
        ("Film [1].hi.srt", ("hi", "हिन्दी", "hi")),
        ("Film [1].en.hi.srt", ("en", "English (SDH)", "en.sdh")),
        ("Film [1].2.en.srt", None),
        ("Film [1] returns.srt", None),
        ("Film [1]en.srt", None),
    ],
)
def test_names_give_language_and_label(name, expected):
    assert track_of("Film [1].mkv", name) == expected


def test_files_beside_a_video_are_decoded_and_bad_ones_named(tmp_path, caplog):
    (tmp_path / "a.ru.srt").write_bytes(SRT.replace("\n", "\r\n").encode("cp1251"))
    (tmp_path / "a.ru.vtt").write_bytes(VTT.encode("utf-16"))
    (tmp_path / "a.de.srt").write_text("<html>Not found</html>")
    (tmp_path / "a.fr.srt").write_text(SRT.replace("03,000", "3s"))
    (tmp_path / "a.it.srt").write_text(SRT + "x" * 1_000_000)
    found = subtitles_beside(tmp_path / "a.mkv")
    assert {each.name: data.decode() for each, data in found.items()} == {
        "ru.vtt": VTT,
        "ru.2.vtt": VTT,
    }
    for problem in ("a.de.srt' holds no", "a.fr.srt' has a time", "a.it.srt' is over the limit"):
        assert problem in caplog.text
