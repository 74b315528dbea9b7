from random import Random

import pytest

from boxnet.errors import BoxnetError
from server.publishing.probe import probe
from server.publishing.subtitles.formats import to_webvtt
from server.publishing.subtitles.sidecars import Sidecars, read_sidecars
from tests.support.clips import convert

SRT = "1\n00:00:01,500 --> 00:00:03,000\nПривет, мир\n\n2\n00:01:00,000 --> 01:00:00,250\n1984\n"
VTT = (
    "WEBVTT\n\n00:00:01.500 --> 00:00:03.000\nПривет, мир\n\n00:01:00.000 --> 01:00:00.250\n1984\n"
)
ASS = r"""[Script Info]
[V4+ Styles]
Style: Default,Arial,20,&H00FFFFFF,&H000000FF,&H0,&H0,-1,0,0,0,100,100,0,0,1,2,2,2,10,10,10,1
[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:01.50,0:00:03.00,Default,,0,0,0,,{\pos(1,2)}Привет, мир
Dialogue: 1,0:00:01.50,0:00:03.00,Default,,0,0,0,,Привет,\hмир
Comment: 0,0:00:04.00,0:00:05.00,Default,,0,0,0,,To be checked
Dialogue: 0,0:00:04.00,0:00:05.00,Default,,0,0,0,,{\p1}m 0 0 l 9 9
Dialogue: 0,0:01:00.00,1:00:00.25,Default,,0,0,0,,1984
"""


def subtitles_beside(video):
    found = read_sidecars(Sidecars(video.parent, [video.name]).of(video.name))
    return {each.name: data.decode() for each, data in found.items()}


def labels_in(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    sidecars = Sidecars(folder)
    videos = [name for name in names if name.endswith(".mkv")]
    return [sorted(each.track.label for each in sidecars.of(video)) for video in videos]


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
        VTT.replace("03.000\n", "03.000\n \n"),
        VTT.replace("\n\n", "\n \n"),
        VTT.replace("\n\n", "\n"),
        "\n" + VTT,
        SRT + "\n3\n",
        SRT + "\x1a",
        SRT.replace("\n2\n", "\n2 "),
        SRT.replace("\n2\n", "\n#2\n"),
        SRT.replace("\n00:01", "\n\u200f00:01"),
        SRT.replace(":", "\uff1a").replace(">", "&gt;"),
        SRT.replace("250\n", "250 "),
        ASS,
        ASS.replace("Arial,20", "Arial,big"),
    ],
)
def test_untidy_files_read_like_clean_ones(text):
    assert to_webvtt(text, "a") == VTT


@pytest.mark.parametrize(
    "times",
    [
        "00:00:05,000 --> soon",
        "00:00:0x,000 --> 00:00:06,000",
        "NaN:NaN:NaN,NaN --> NaN:NaN:NaN,NaN",
        "00:00:05,000 00:00:06,000",
        "00:00:05,000 -->",
        "no times at all",
    ],
)
def test_a_spoilt_cue_costs_only_itself(times, caplog):
    assert to_webvtt(SRT.replace("\n2\n", f"\n2\n{times}\nLost\n\n3\n"), "a") == VTT
    assert "line 6" in caplog.text
    if "-->" in times:
        assert to_webvtt(VTT.replace("мир\n", f"мир\n\n{times}\nLost\n"), "a") == VTT
    assert to_webvtt(ASS + f"Dialogue: 0,{times[9:]},x,Default,,0,0,0,,Lost\n", "a") == VTT


@pytest.mark.parametrize("start", ["-00:00:01,000", "00:00:-1,000", "00:00:00,-500"])
def test_a_cue_that_starts_before_zero_starts_at_zero(start):
    assert to_webvtt(SRT.replace("00:00:01,500", start), "a") == VTT.replace("01.500", "00.000")


@pytest.mark.parametrize("codec", ["utf-8", "utf-16", "cp1251"])
@pytest.mark.parametrize("newline", ["\0\n", "\0\r\n", "\n\0", "\x01\n"])
def test_zeros_and_controls_at_line_ends_are_ignored(newline, codec, tmp_path):
    (tmp_path / "a.ru.srt").write_bytes(SRT.replace("\n", newline).encode(codec))
    assert subtitles_beside(tmp_path / "a.mkv") == {"ru.vtt": VTT}


def test_a_bad_byte_costs_one_character(tmp_path):
    (tmp_path / "a.srt").write_bytes(SRT.encode().replace(b"1984", b"19\xe984"))
    assert subtitles_beside(tmp_path / "a.mkv") == {"subtitles.vtt": VTT.replace("98", "9\ufffd8")}


def test_ass_keeps_emphasis_and_line_breaks():
    converted = to_webvtt(ASS.replace("1984", r"{\i1}a{\i0}\N<b> & c"), "a")
    assert converted.endswith("\n<i>a</i>\n&lt;b&gt; &amp; c\n")


@pytest.mark.parametrize(
    ("suffix", "codec"), [("mkv", "srt"), ("mkv", "ass"), ("mkv", "webvtt"), ("mp4", "mov_text")]
)
def test_text_tracks_inside_a_video_are_copied_out(suffix, codec, make_video, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,200 --> 00:00:00,800\nCaffè,\nper favore\n")
    options = f"-i {tmp_path}/a.srt -map 0 -map 1 -map 1 -c copy -c:s {codec}"
    options += " -metadata:s:s:0 language=ita -metadata:s:s:1 language=ger -disposition:s:1 forced"
    path = convert(make_video(tmp_path / "in.mp4"), tmp_path / f"a.{suffix}", options)
    (first, text), (second, _) = probe(path, int).subtitles.items()
    assert (first.label, first.is_forced, second.language) == ("Italiano", False, "de")
    assert second.is_forced or suffix == "mp4"  # ffmpeg does not mark it there
    header, blank, times, *lines = text.decode().splitlines()
    assert (header, blank, lines) == ("WEBVTT", "", ["Caffè,", "per favore"])
    assert times.startswith("00:00:00.2")
    assert " --> 00:00:00.8" in times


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
        ("Film [1].en.1.srt", ("en", "English", "en")),
        ("Film [1].fil.srt", ("fil", "Filipino", "fil")),
        ("Film [1].forced.Español.ass", ("es", "Español (forced)", "es.forced")),
        ("Film [1].English.Commentary.srt", ("en", "English (Commentary)", "en.commentary")),
        ("Film [1].eng.non-forced.srt", ("en", "English (non forced)", "en.non-forced")),
        ("Film [1] - Chinese (Traditional).srt", ("zh-Hant", "中文 (Hant)", "zh-Hant")),
        ("Film [1] II.srt", None),
        ("Film [1] VI.srt", None),
        ("Film [1] It Returns.srt", None),
        ("Film [1].2.en.srt", None),
        ("Film [1] returns.srt", None),
        ("Film [1]en.srt", None),
    ],
)
def test_names_give_language_and_label(name, expected, tmp_path):
    (tmp_path / name).touch()
    tracks = [each.track for each in Sidecars(tmp_path, ["Film [1].mkv"]).of("Film [1].mkv")]
    assert [(t.language, t.label, t.name) for t in tracks] == ([expected] if expected else [])


def test_a_sequel_keeps_its_own_subtitles(tmp_path):
    videos = ("Comet.mkv", "Comet II.mkv", "Comet.Returns.mkv", "Comet It.mkv")
    files = ("Comet.en.srt", "Comet II.srt", "Comet.Returns.fr.srt", "Comet It.srt", "English.srt")
    expected = [["English"], ["Subtitles"], ["Français"], ["Subtitles"]]
    assert labels_in(tmp_path, *videos, *files) == expected


@pytest.mark.parametrize(
    "name",
    [
        "English.srt",
        "Subs/English.srt",
        "subs/2_English.srt",
        "Subtitles/eng.vtt",
        "Subs/Copper.Hill.1999.en.srt",
        "Subs/Copper Hill 1999/3_English.srt",
        "Subs/Copper.Hill.1999/English/1.srt",
        "Subs/English/Copper.Hill.1999.srt",
        "Subs/en/other.srt",
        "Untertitel/English.srt",
        "Eng Subs/1.srt",
        "English/Copper.Hill.1999.srt",
        "Copper.Hill.1999/en.srt",
        "Subs/It.Is.Another.Release.x264-GRP.eng.srt",
    ],
)
def test_a_film_s_subtitles_are_found_in_any_layout(name, tmp_path):
    assert labels_in(tmp_path, "Copper.Hill.1999.mkv", "sample.mkv", name) == [["English"], []]


def test_episodes_share_a_folder_of_subtitles(tmp_path):
    videos = ("Lane.S01E01.720p.mkv", "Lane.S01E02.720p.mkv")
    files = ("Subs/Lane.S01E01.720p/2_French.srt", "Subs/Lane 1x02.de.srt", "Subs/English.srt")
    assert labels_in(tmp_path, *videos, *files) == [["Français"], ["Deutsch"]]


def test_a_season_finds_its_own_in_the_show_s_folder(tmp_path):
    files = ["Lane.S01E01.fr.srt", "Season 1/Pilot.de.srt"]
    files += ["Lane.S02E01.it.srt", "Season 2/Pilot.es.srt", "English.srt"]
    above = [f"../Subs/{name}" for name in files]
    found = labels_in(tmp_path / "Season 1", "Lane.S01E01.mkv", "Pilot.mkv", *above)
    assert found == [["Français"], ["Deutsch"]]


def test_another_film_s_folder_is_not_taken_for_subtitles(tmp_path):
    others = ("English/B.mp4", "English/en.srt", "The Subs/C.mp4", "The Subs/en.srt")
    assert labels_in(tmp_path, "A.mkv", *others) == [[]]


def test_files_beside_a_video_are_decoded_and_bad_ones_named(tmp_path, caplog):
    (tmp_path / "a.ru.srt").write_bytes(SRT.replace("\n", "\r\n").encode("cp1251"))
    (tmp_path / "a.ru.vtt").write_bytes(VTT.encode("utf-16"))
    (tmp_path / "a.de.srt").write_text("<html>Not found</html>")
    (tmp_path / "a.fr.srt").write_text(SRT.replace(" --> ", " --> soon "))
    (tmp_path / "a.it.srt").write_text(SRT + "x" * 1_000_000)
    assert subtitles_beside(tmp_path / "a.mkv") == {"ru.vtt": VTT, "ru.2.vtt": VTT}
    for problem in ("a.de.srt' holds no", "a.fr.srt' has a time", "a.it.srt' is over the limit"):
        assert problem in caplog.text
