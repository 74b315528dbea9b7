from datetime import datetime

import pytest

from boxnet.errors import BoxnetError
from swarmlab import scenario
from swarmlab.week.agenda import DAY, HOUR, View
from swarmlab.week.view_log import read_log, replay

TIMES = [datetime(2031, 1, 3, 20, 15), datetime(2031, 1, 3, 20, 45), datetime(2031, 1, 9, 0, 5)]
REST = ["flat 1,L’été,", "Flat 1,Heat,90.5", "flat 2,l’été,"]
EXPECTED = [
    View(20.25 * HOUR, 0, 0, 1800),  # until its box begins another
    View(20.75 * HOUR, 0, 1, 90.5),
    View(6 * DAY + 300, 1, 0, 3600),
]


def log_of(write_time=datetime.isoformat):
    rows = [f"{write_time(time)},{rest}" for time, rest in zip(TIMES, REST, strict=True)]
    return "\n".join(["time,box,title,seconds", *reversed(rows), ""])


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return saved


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.250+05:30",
        "%Y/%m/%d %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        '"%b %d, %Y, %H:%M"',
        "%s",
        "%s000",
    ],
)
def test_times_are_read_however_they_are_written(saved, layout):
    assert read_log(saved(log_of(lambda time: time.strftime(layout))), 3600) == EXPECTED


def test_a_spreadsheets_file_reads_like_a_clean_one(saved):
    text = "Views of week 1\n\n" + log_of().replace(",", ";").replace("90.5", "9,05E+01") + ";;;\n"
    assert read_log(saved(text.replace("\n", "\r\n"), "utf-16"), 3600) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "no rows"),
        ("2031-01-03,a,b", "row 2: '2031-01-03' is not a date and time"),
        ("2031-01-03 20:00,,b", "row 2 has no box"),
        ("2031-01-03 20:00,a,b,1.800", "row 2: '1.800' is not a plain number"),
        ("2031-01-03 20:00,a,b,0", "lasts 0 seconds"),
        ("01/02/2031 20:00,a,b\n02/02/2031 20:00,a,b", "row 2: .* the day or the month"),
        ("13/01/2031 20:00,a,b\n01/14/2031 20:00,a,b", "row 3"),
        ("2031-01-03 20:00,a,b\n2032-01-03 20:00,a,b", "at most 62 days"),
    ],
)
def test_a_faulty_log_is_refused_with_its_cause(saved, rows, cause):
    with pytest.raises(BoxnetError, match=cause):
        read_log(saved(f"time,box,title,seconds\n{rows}"), 3600)


def test_the_log_decides_the_size_of_the_network(saved):
    week, agenda = replay(scenario.load("week"), saved(log_of()))
    assert (week.viewer_count, week.videos.titles, week.week.days) == (2, 2, 7)
    assert (agenda.views, agenda.published) == (EXPECTED, {})
    with pytest.raises(BoxnetError, match=r"\[week\]"):
        replay(scenario.load("premiere"), saved(log_of()))
