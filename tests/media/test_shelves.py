from random import Random

from boxnet.media.catalog import Entry
from boxnet.media.details import Details
from boxnet.media.shelves import Shelves, short_title


def entries_of(*details):
    return [
        Entry(bytes([n]) * 32, 1, "file", "file.mp4", "video/mp4", 1, 1.0, 0, False, details=one)
        for n, one in enumerate(details)
    ]


def test_series_come_in_order_and_extras_follow_their_film():
    entries = entries_of(
        Details("Élan - 2024-03-05", "Élan", year=2024),
        Details("Élan - 2025-01-01", "Élan", year=2025),
        Details("Moss - S01E02 - Z", "Moss", 1, 2),
        Details("moss - S01E10", "moss", 1, 10, 2001),
        Details("Moss - S10E01", "Moss", 10, 1),
        Details("Moss - S00E01", "Moss", 0, 1),
        Details("Moss - Bloopers", "Moss", extra_of="Moss"),
        Details("Clay - Part 1", year=1998),
        Details("Clay - Trailer", year=1998, extra_of="Clay"),
        Details("Clay - Part 2", year=1998),
        Details("Lost - Trailer", extra_of="Lost"),
        Details("Slate", year=1984),
        Details("Slate - Interview", year=1984, extra_of="Slate"),
        Details("Slate", year=2021),
    )
    shelves = Shelves(Random(1).sample(entries, len(entries)))
    assert shelves.entries == entries
    assert [[season.name for season in series.seasons] for series in shelves.series] == [
        ["Episodes"],
        ["Season 1", "Season 10", "Specials"],
    ]
    assert [len(film.extras) for film in shelves.films] == [1, 0, 0, 1, 0]
    assert [short_title(entries[n]) for n in (2, 7, 8)] == [
        "S01E02 - Z",
        "Clay - Part 1",
        "Trailer",
    ]


def test_a_remake_is_a_series_of_its_own():
    entries = entries_of(*(Details(None, "Kestrel", 1, 1, year) for year in (2005, 1963)))
    assert [each.name for each in Shelves(entries).series] == ["Kestrel (1963)", "Kestrel (2005)"]
