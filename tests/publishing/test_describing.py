"""Libraries as people lay them out. Only names matter here, so the files are empty."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boxnet.media import records
from boxnet.media.details import Details
from server.publishing.describing.describer import Describer

# Each line is a file, and after the bar its display title and year. Blank lines part libraries.
EPISODES = """
Moss Lane/Season 02/Episode 1.mkv | Moss Lane - S02E01
Moss Lane/Season 02/Moss.Lane.S02E10.The.Flood.720p.WEB.x264.mkv | Moss Lane - S02E10 - The Flood
Moss Lane/Season 02/03 - Thaw.mkv | Moss Lane - S02E03 - Thaw
Moss Lane/Season 02/204 Frost.mkv | Moss Lane - S02E04 - Frost
Moss Lane/Season 02/Moss Lane 2x05 Mr. Webb.mkv | Moss Lane - S02E05 - Mr. Webb
Moss Lane/Season 02/S02E06-E07.mkv | Moss Lane - S02E06-E07
Moss Lane/Season 02/moss.lane.s02e08e09.proper.hdtv.x264-grp.mkv | Moss Lane - S02E08-E09
Moss Lane/Season 02/S02E11 - 1984.mkv | Moss Lane - S02E11 - 1984
Moss Lane/Season 02/S02E12 - The Trailer.mkv | Moss Lane - S02E12 - The Trailer
Moss Lane/Season 02/S02E13 - Thaw (2) [WEBDL-1080p].mkv | Moss Lane - S02E13 - Thaw (2)
Moss Lane/Season 02/Moss.Lane.S02E14.The.Web.GERMAN.720p.mkv | Moss Lane - S02E14 - The Web
Moss Lane/Season 02/15 - Apollo - 13.mkv | Moss Lane - S02E15 - Apollo - 13
Moss Lane/Season 02/Disc 2/E16.mkv | Moss Lane - S02E16
Moss Lane/Season 02/Moss.Lane.S02E17.720p-GRP/a8f3.mkv | Moss Lane - S02E17
Moss Lane/Season 02/Moss Lane S02E18 Bluray-1080p.mkv | Moss Lane - S02E18
Moss Lane/Season 02/Moss Lane S02E19-part2.mkv | Moss Lane - S02E19 - part2
Moss Lane/Season 02/Finale.mkv | Moss Lane - Finale
Moss Lane/Season 02/2.20 Sleet.mkv | Moss Lane - S02E20 - Sleet
Moss Lane/Season 02/2x21 - 2x22 - Hail.mkv | Moss Lane - S02E21-E22 - Hail
Moss Lane/Season 02/The 39 Gates.mkv | Moss Lane - The 39 Gates
Moss Lane/Specials/01 Christmas.mkv | Moss Lane - S00E01 - Christmas
Moss Lane/Season 00/Moss Lane S00E02.mkv | Moss Lane - S00E02
Moss Lane/Moss.Lane.S03.1080p.BluRay/01.mkv | Moss Lane - S03E01
Moss Lane/Staffel 4/Folge 2.mkv | Moss Lane - S04E02
Moss Lane/Saison 5/Épisode 3.mkv | Moss Lane - S05E03
Moss Lane/6ª Temporada/Capítulo 4.mkv | Moss Lane - S06E04
Moss Lane/Сезон 7/5 серия.mkv | Moss Lane - S07E05
Moss Lane/第8季/第6集.mkv | Moss Lane - S08E06
Moss Lane/Season Nine/ep7.mkv | Moss Lane - S09E07
Moss Lane/S10/08.mkv | Moss Lane - S10E08
Moss Lane/Säsong 11/Avsnitt 1.mkv | Moss Lane - S11E01

Kestrel (2005) [tvdbid-1]/Season 1/Kestrel - S01E01 - Rose.mkv | Kestrel - S01E01 - Rose | 2005
The Depot (US)/Season 1/the.depot.us.s01e01.mkv | The Depot (US) - S01E01
24/Season 1/24 - 05.mkv | 24 - S01E05
1899 (2022)/Season 1/1899 S01E02.mkv | 1899 - S01E02 | 2022
Station 19/Season 1/Station 19 03.mkv | Station 19 - S01E03
Extras/Season 1/Extras S01E01.mkv | Extras - S01E01
Late News/Season 2024/Late News 2024-03-05 Guest.mkv | Late News - 2024-03-05 - Guest | 2024
Late News/Late News - 06.03.2024.mkv | Late News - 2024-03-06 | 2024
Tide/Tide - 1001.mkv | Tide - Episode 1001
Tide/Season 1/Tide - 099.mkv | Tide - S01E99
Tide/Season 1/Tide - 101.mkv | Tide - S01E101
Orbit 1999 Complete/Season 1/Orbit.1999.S01E01.mkv | Orbit 1999 - S01E01
Harbour Watch/Episode 2.mkv | Harbour Watch - Episode 2
Anime/Ember/012.mkv | Ember - Episode 12

Downloads/Moss.Lane.S01E01.720p.mkv | Moss Lane - S01E01
Downloads/Kestrel.2005.S01E02.mkv | Kestrel - S01E02 | 2005
Downloads/agents.of.rust.s01e03.720p.mkv | Agents Of Rust - S01E03
Downloads/Men.of.R.U.S.T.S01E04.mkv | Men of R.U.S.T - S01E04
Downloads/Moss.Lane.102.hdtv-grp.avi | Moss Lane - S01E02
Downloads/Late.News.2024.03.05.Guest.720p.WEB.h264.mkv | Late News - 2024-03-05 - Guest | 2024
Downloads/[Grp] Ember 100 - 03v2 (1080p) [ABCD1234].mkv | Ember 100 - Episode 3
Downloads/[Grp] Ember S2 - 04 [720p].mkv | Ember - S02E04
Downloads/Moss Lane Season 1 Episode 5.mkv | Moss Lane - S01E05
Downloads/Moss.Lane.S03.720p/Episode 2.mkv | Moss Lane - S03E02
Downloads/Season 1/Moss Lane S01E06.mkv | Moss Lane - S01E06
"""
FILMS = """
Copper Hill (1999)/Copper.Hill.1999.1080p.x264.mkv | Copper Hill | 1999
Iron Gate (2001) [imdbid-tt1]/movie.mkv | Iron Gate | 2001
Salt.Road.2003.720p.BluRay.x264-GRP/grp-sr720.mkv | Salt Road | 2003
Slate (1995)/Slate (1995)-cd1.avi | Slate - Part 1 | 1995
Slate (1995)/Slate (1995)-cd2.avi | Slate - Part 2 | 1995
Flint (1996)/CD1/flint.avi | Flint - Part 1 | 1996
Chalk (1997)/part1.avi | Chalk - Part 1 | 1997
Chalk (1997)/part2.avi | Chalk - Part 2 | 1997
Clay (1998)/Clay (1998) - 1080p.mkv | Clay - 1080p | 1998
Clay (1998)/Clay (1998) - 2160p.mkv | Clay - 2160p | 1998
Clay (1998)/Clay (1998) - Director's Cut.mkv | Clay - Director's Cut | 1998
Sand (1990)/Sand (1990) Bluray-1080p.mkv | Sand | 1990
Shale (1991)/Shale (1991) {edition-Final Cut}.mkv | Shale - Final Cut | 1991
Rain Part 2 (1992)/Rain Part 2.mkv | Rain Part 2 | 1992

1917 (2019).mkv | 1917 | 2019
2012.2009.1080p.BluRay.mkv | 2012 | 2009
2001.A.Long.Way.1968.720p.mkv | 2001 A Long Way | 1968
Night Runner 2049 (2017).mkv | Night Runner 2049 | 2017
Night.Runner.2049.1080p.BluRay.mkv | Night Runner 2049
Room.237.1080p.BluRay.x264.mkv | Room 237
Moth-Man.No.Way.Out.2021.1080p.mkv | Moth-Man No Way Out | 2021
Harriet's.Web.2006.720p.mkv | Harriet's Web | 2006
Sand.Part.Two.2024.2160p.WEB-DL.mkv | Sand Part Two | 2024
Far Wars Episode 1 (1999).mkv | Far Wars Episode 1 | 1999
10x10 (2018).mkv | 10x10 | 2018
(500) Days (2009).mkv | (500) Days | 2009
[REC] (2007).mkv | [REC] | 2007
Onyx.1979.Directors.Cut.1080p.BluRay.mkv | Onyx - Director's Cut | 1979
Onyx.1979.1080p.BluRay.mkv | Onyx | 1979
Ruby.1980.REMASTERED.1080p.BluRay.mkv | Ruby | 1980
Movies/Coal 1995/Coal 1995.mkv | Coal | 1995
Jade.1995.CD1.XviD.avi | Jade - Part 1 | 1995
Amber.Hill.1999.mkv | Amber Hill | 1999
Opal.Hill.FRENCH.DVDRip.XviD.avi | Opal Hill
Series 7 (2001)/Series 7 (2001).mkv | Series 7 | 2001
Open Season 2 (2008)/Open Season 2 (2008).mkv | Open Season 2 | 2008
Comedy/Specials/Live at Home (2019).mkv | Live at Home | 2019
"""
EXTRAS = """
Copper Hill (1999)/Copper.Hill.1999.1080p.mkv | Copper Hill | 1999
Copper Hill (1999)/Extras/Interview.mkv | Copper Hill - Interview | 1999
Copper Hill (1999)/Behind The Scenes/Day 1/The Mine.mkv | Copper Hill - The Mine | 1999
Copper Hill (1999)/Shorts/Ore.mkv | Copper Hill - Ore | 1999
Copper Hill (1999)/The Cave-deleted.mkv | Copper Hill - The Cave | 1999
Copper Hill (1999)/trailer.mkv | Copper Hill - Trailer | 1999
Copper Hill (1999)/Copper Hill (1999)-trailer2.mkv | Copper Hill - Trailer 2 | 1999
Tin (2000)/Tin.mkv | Tin | 2000
Tin (2000)/Other.Film.2001.mkv | Other Film | 2001
Tin (2000)/Extras/Gags.mkv | Tin - Gags | 2000
Slate (1995).mkv | Slate | 1995
Slate (1995)-featurette.mkv | Slate - Featurette | 1995
Moss Lane/Season 1/S01E01.mkv | Moss Lane - S01E01
Moss Lane/Featurettes/Casting.mkv | Moss Lane - Casting
Moss Lane/Season 1/Extras/Bloopers.mkv | Moss Lane - Bloopers
"""
PLAIN = """
Christmas 2019.mp4, Wedding_2018.mp4, 2012.mkv, 2019-07-04 Beach.mp4, Birthday 2024-03-05.mp4,
VID_20190704_123456.mp4, IMG_0102.MOV, GH010123.MP4, Garden 4K.mp4, clip-hevc.mkv, my_film.v2.mp4,
Apollo 13.mkv, Lesson - 01.mp4, test 1920x1080.mp4, 4x4 trip.mp4, The-Big-Short.mkv, Comet II.mp4,
Party.2019.07.04.mp4, Holiday (2019)/IMG_0001.mp4, Trip (2018)/beach.mp4, Trip (2018)/hotel.mp4,
Galaxy S10/20190704_123456.mp4, Galaxy S10/Dog 2.mp4, 2019/07/01.mp4, Rocky/Rocky 2.mkv,
Family/Family.mp4, Family/Clips/Dog.mp4, Downloads/Episode 1.mp4, Our new trailer.mp4,
Screen Recording 2024-01-02 at 10.11.12.mov, Kids 2019 4K.mp4, bunny_1080p_h264.mov
"""


def described(root, *files):
    for file in files:
        (root / file).parent.mkdir(parents=True, exist_ok=True)
        (root / file).touch()
    describer = Describer()
    return {file: describer.describe(root / file) for file in files}


@pytest.mark.parametrize(
    "library",
    [part for each in (EPISODES, FILMS, EXTRAS) for part in each.strip().split("\n\n")],
    ids=lambda library: library[:12],
)
def test_titles_and_years(library, tmp_path):
    rows = [[*line.split(" | "), None] for line in library.splitlines()]
    found = described(tmp_path, *(row[0] for row in rows))
    assert {file: (one.details.display_title, one.details.year) for file, one in found.items()} == {
        file: (title, year and int(year)) for file, title, year, *_ in rows
    }


def test_home_videos_keep_their_plain_names(tmp_path):
    found = described(tmp_path, *(name.strip() for name in PLAIN.split(",")))
    assert {file: one.details for file, one in found.items() if one.details != Details()} == {}


def test_extras_name_their_film_or_series(tmp_path):
    found = described(tmp_path, *(line.split(" | ")[0] for line in EXTRAS.strip().splitlines()))
    assert found["Copper Hill (1999)/Extras/Interview.mkv"].details == Details(
        "Copper Hill - Interview", year=1999, extra_of="Copper Hill"
    )
    assert found["Moss Lane/Season 1/Extras/Bloopers.mkv"].details == Details(
        "Moss Lane - Bloopers", series="Moss Lane", extra_of="Moss Lane"
    )


PIECES = "S01E02|1x02|Season 1|Specials|Extras|-trailer|(1999)|2001|[a]|cd1|720p|.| - |٣|²|ſix|İ|\n"
NAME = st.lists(st.sampled_from(PIECES.split("|")), min_size=1, max_size=5).map("".join)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(NAME.filter(lambda name: name.strip(".")), min_size=1, max_size=3))
def test_any_path_gets_details_that_fit_a_catalog(tmp_path_factory, parts):
    (found,) = described(tmp_path_factory.mktemp("any"), "/".join(parts) + ".mkv").values()
    assert records.unpack_record(records.pack_record(found.details), Details, "") == found.details
