from tracker.statistics.snapshots import Peak
from tracker.statistics.traffic import Traffic

HOUR, DAY = 3600, 86_400


def send(traffic, start, seconds, *, server, preseeded=0):
    """Rates are in bytes per second, and viewers watch 1,000."""
    for at in range(start, start + seconds, 5):
        traffic.from_server(5 * (server + preseeded), 5 * preseeded)
        traffic.own["watched"] += 5000
        traffic.sample(at, 1)


def test_the_peak_is_the_busiest_half_hour_of_a_week_without_preseeding():
    traffic = Traffic()
    send(traffic, 2 * HOUR, 1800, server=0, preseeded=9000)
    assert traffic.peak() is None
    send(traffic, 20 * HOUR, 1800, server=300)
    send(traffic, DAY + 20 * HOUR, 1800, server=100)
    send(traffic, 2 * DAY, 10, server=900)
    assert traffic.peak() == Peak(20 * HOUR, 300, 1000)
    send(traffic, 8 * DAY, 5, server=0)
    assert traffic.peak() == Peak(DAY + 20 * HOUR, 100, 1000)
