import pytest

from boxnet.errors import BoxnetError
from tracker.planning.popularity.views_table import read_views

EXPECTED = [("L’été, à Noël", 1234567), ("Heat", 1200), ("1917", 35)]
PLAIN = 'title,views\n"L’été, à Noël",1234567\nHeat,1200\n1917,35\n'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "views.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [(row.title, row.views) for row in read_views(path, **options)]

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("é", "e\u0301"),
        "Week 12, all zones\n\n" + PLAIN + ",\n\nTotal,1235802\n",
        'TITLE , Views\n"L’été, à Noël","1,234,567"\nHeat,"1,200"\n1917, 35\n',
        "sep=;\nViews;Note;Title\n1.234.567;;L’été, à Noël\n1.200;x;Heat\n35;;1917\n",
        "title;views\nL’été, à Noël;1\u202f234\u00a0567,00\nHeat;1'200\n1917;3,5E+01\n",
        "title\tviews\nL’été, à Noël\t12,34,567\ntitle\tviews\nHeat\t1200.0\t\n1917\t35\n",
    ],
)
def test_every_way_of_saving_reads_the_same(read, content):
    assert read(content) == EXPECTED


def test_a_code_page_is_guessed_or_named(read):
    assert read("title,views\nAmélie,1\n".encode("cp1252")) == [("Amélie", 1)]
    assert read(PLAIN.encode("mac_roman"), encoding="mac_roman") == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "views"),
    [
        ('title,views\na,"1,200"\n', {}, 1200),
        ("title;views\na;1.200\n", {}, 1200),
        ("title,views\na,0.333\n", {}, 0.333),
        ("title,views\na,1.200\nb,0.5\n", {}, 1.2),
        ("title,views\na,1.200\n", {"decimal": ","}, 1200),
        ("title,views\na,1.200\n", {"decimal": "."}, 1.2),
    ],
)
def test_the_decimal_mark_follows_from_the_file_or_the_option(read, content, options, views):
    assert read(content, **options)[0] == ("a", views)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        ("name,count\na,1\n", "no header row"),
        ("title,views\n\n", "no rows"),
        ("title,views,Views\na,1,2\n", "row 1: two columns"),
        ("title,views\n\na,1.200\nb,7\n", "row 3: '1.200' could have.*--decimal"),
        ("title;views\na;1,5\nb;1.5\n", "row 2 and '1.5' in row 3 use different"),
        ("title,views\na,1,200\n", "row 2 has more cells"),
        ("title,views\na,1\na,2\n", "row 3: 'a' is in row 2"),
        ("title,views\n,1\n", "row 2 has no title"),
        ("title,views\na\n", "row 2: 'a' has no views"),
        *((f"title,views\na,{x}\n", "row 2.*not a number") for x in ("-1", "nan", "1e999", ".")),
        ('title,views\n"a,1\n' + "b,2\n" * 40_000, "row 2.*quote"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubt_names_its_row_and_cause(read, content, message):
    with pytest.raises(BoxnetError, match=message):
        read(content)
