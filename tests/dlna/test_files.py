import pytest

from boxnet.dlna.files.subrip import to_subrip
from boxnet.media.details import SERIES_POSTER, SERIES_THUMBNAIL, Details
from tests.dlna.home import crawl, links


async def test_a_set_gets_the_headers_subtitles_and_pictures_that_it_needs(
    home, videos, television
):
    async with home.serving(videos):
        film = (await crawl(television))["/Films/Copper Hill"]
        [video], [subtitles] = links(film, "video/"), links(film, "text/srt")
        asking = {"getcontentFeatures.dlna.org": "1", "getCaptionInfo.sec": "1"}
        for method in ("HEAD", "GET"):
            headers = asking | {"Range": "bytes=250-259"}
            async with television.request(method, video.text, headers=headers) as answer:
                features = answer.headers["contentFeatures.dlna.org"]
                assert video.get("protocolInfo") == f"http-get:*:video/mp4:{features}"
                assert answer.headers["transferMode.dlna.org"] == "Streaming"
                assert answer.headers["CaptionInfo.sec"] == subtitles.text
                body = await answer.read()
        assert (answer.status, body) == (206, bytes(range(10)))
        assert features == f"DLNA.ORG_OP=01;DLNA.ORG_CI=0;DLNA.ORG_FLAGS=01700000{'0' * 24}"
        async with television.get(video.text, headers={"TimeSeekRange.dlna.org": "npt=5-"}) as no:
            assert no.status == 406

        assert film.findtext("{*}CaptionInfoEx") == subtitles.text
        async with television.get(subtitles.text) as answer:
            wanted = "\ufeff1\r\n00:00:01,000 --> 00:00:02,500\r\n<i>L’été</i> & co\r\n\r\n"
            assert await answer.read() == wanted.encode()
        for picture in links(film, "image/jpeg"):  # the poster stands in for a missing thumbnail
            async with television.get(picture.text) as answer:
                assert await answer.read() == b"poster"
                assert answer.headers["transferMode.dlna.org"] == "Interactive"
        for missing in ("subtitles/de.srt", "converted/00.mp4"):
            async with television.get(video.text.replace("original.mp4", missing)) as answer:
                assert answer.status == 404


async def test_a_series_has_its_own_picture_and_an_episode_another(
    home, videos, television, tmp_path
):
    (path := tmp_path / "1.mp4").write_bytes(b"video")
    images = [(name.encode(), name, "series-image") for name in (SERIES_POSTER, SERIES_THUMBNAIL)]
    details = Details("1", "Fen", 1, 1)
    video = videos.add(path, "1", 1, b"frame", attachments=images, details=details)
    async with home.serving(videos):
        tree = await crawl(television)
        show, episode = (
            tree[each].findtext("{*}albumArtURI")
            for each in ("/Series/Fen", "/Series/Fen/Season 1/1")
        )
        poster = f"{show.partition('/dlna/')[0]}/api/videos/{video}/poster"
        for link, wanted in (
            (show, SERIES_THUMBNAIL),
            (episode, "frame"),
            (f"{poster}?of=series", SERIES_POSTER),
            (poster, "frame"),
        ):
            async with television.get(link) as answer:
                assert await answer.read() == wanted.encode()


@pytest.mark.parametrize(
    ("cue", "wanted"),
    [
        ("name\n100:00:01.000 --> 100:00:02.000\na\nb", "100:00:01,000 --> 100:00:02,000|a|b"),
        (
            "00:01.000 --> 00:02.000\n<b.loud>a</b><00:01.500>b",
            "00:00:01,000 --> 00:00:02,000|<b>a</b>b",
        ),
        ("00:01.000 --> 00:02.000\na\n<c></c>\n--&gt; b", "00:00:01,000 --> 00:00:02,000|a|-> b"),
    ],
)
def test_webvtt_becomes_plain_srt(cue, wanted):
    webvtt = f"WEBVTT\n\nSTYLE\n::cue {{}}\n\n00:00.000 --> 00:00.500\n<c></c>\n\nNOTE a\n\n{cue}"
    assert to_subrip(webvtt.encode()).decode("utf-8-sig").split("\r\n") == (
        f"1|{wanted}||".split("|")
    )
