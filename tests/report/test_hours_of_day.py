"""A run that keeps to some hours has the events and the effort of those alone."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from astral import Observer, sun
from hypothesis import given
from hypothesis import strategies as st

from skwind._audio.riff import pack_chunk
from skwind.batch._find.clock import Clock
from skwind.batch._find.schedule import Schedule
from skwind.report import count_activity

DAY = 86400
WELLINGTON, TROMSO = (-41.29, 174.78), (69.65, 18.96)
BAND = ("--band", 625, 875, "--sample-rate", 4000, "-j", 1)


def spans(hours, began, length=DAY, place=None, zone=None):
    header = dict.fromkeys(["origination", "recorder", "latitude", "longitude"])
    header |= {"header_time": began.isoformat(), "length": length}
    return Schedule(hours, place, Clock(zone, 0.0, None)).spans("a.wav", "", header)


@given(
    st.lists(st.tuples(st.integers(0, 23), st.integers(0, 23)), min_size=1, max_size=3),
    st.integers(0, 30),
)
def test_clock_hours_are_those_that_the_clock_showed(periods, hour):
    zone = ZoneInfo("Pacific/Auckland")
    began = datetime(2024, 3, 1, tzinfo=UTC) + timedelta(hours=hour)
    hours = [(f"{start}:00", f"{end}:00") for start, end in periods]
    found = spans(hours, began, 2 * DAY, zone=zone) or [(0, 2 * DAY)]
    for second in range(1800, 2 * DAY, 3600):
        shown = (began + timedelta(seconds=second)).astimezone(zone).hour
        is_wanted = any((shown - a) % 24 < ((b - a) % 24 or 24) for a, b in periods)
        assert any(start <= second < end for start, end in found) == is_wanted


@pytest.mark.parametrize(
    ("place", "zone"),
    [
        (WELLINGTON, "Pacific/Auckland"),
        ((-13.8, -171.8), "Pacific/Apia"),
        ((40, -105), "America/Denver"),
    ],
)
@pytest.mark.parametrize("kept_utc", [False, True])
def test_the_night_runs_from_sunset_to_sunrise(place, zone, kept_utc):
    zone, day = ZoneInfo(zone), date(2024, 4, 6)  # That night, New Zealand's clocks go back.
    noon = datetime(2024, 4, 6, 12, tzinfo=zone)
    hours = ("sunset-0:30", "Sunrise+1:00")
    (found,) = spans(hours, noon, place=place, zone=UTC if kept_utc else zone)
    sunset = sun.sunset(Observer(*place), day, zone).timestamp() - noon.timestamp()
    sunrise = sun.sunrise(Observer(*place), day + timedelta(1), zone).timestamp() - noon.timestamp()
    assert found == pytest.approx((sunset - 1800, sunrise + 3600), abs=30)


def test_a_polar_day_has_no_night_and_a_polar_night_no_day():
    summer, winter = datetime(2024, 6, 21, tzinfo=UTC), datetime(2024, 12, 21, tzinfo=UTC)
    night, day = ("sunset", "sunrise"), ("sunrise", "sunset")
    assert spans(night, summer, place=TROMSO) == spans(day, winter, place=TROMSO) == ()
    assert spans(day, summer, place=TROMSO) is spans(night, winter, place=TROMSO) is None
    # In early May the sun sets there after 22:00.
    assert (
        spans(("sunset", "22:00"), summer.replace(month=5, day=8), place=TROMSO, zone="+02:00")
        == ()
    )


def test_events_and_effort_follow_the_hours_of_each_label(card, skwind):
    card.add("20240301_120000.wav", 10, [2], pitch=1400)
    card.add("20240301_212950.wav", 30, [2, 14, 20])
    card.add("20240301_230000.wav", 10, [2])
    detect = ("detect", card.folder, "-o", card.results)
    said = skwind(*detect, *BAND, "--label", "owl", "--hours", "21:30", "4:00")
    assert "1 of 3 files lie outside" in said
    wren = ("--band", 1250, 1500, *BAND[3:], "--label", "wren")
    skwind(*detect, *wren, "--hours", "6:00", "18:00")
    hours = count_activity(card.results)
    assert hours[["label", "events", "seconds"]].to_numpy().tolist() == [
        ["owl", 2, 20],
        ["owl", 1, 10],
        ["wren", 1, 10],
    ]
    assert hours["audible"].notna().all()

    skwind(*detect, *BAND, "--label", "owl", "--hours", "21:30", "4:00", "--clock-offset", 10)
    assert count_activity(card.results, by="survey")["seconds"].tolist() == [40, 10]


def test_the_place_comes_from_the_metadata_or_the_option(card, skwind):
    for name in ("20240301_120000.wav", "20240301_230000.wav"):
        card.add(name, 6, [2])
    detect = ("detect", card.folder, "-o", card.results, *BAND, "--hours", "sunset", "sunrise")
    assert "give --place LATITUDE LONGITUDE" in skwind(*detect, status=1)
    assert "give --timezone ZONE" in skwind(*detect, "--place", *WELLINGTON, status=1)

    def times():
        return list(pd.read_csv(card.results / "detections.csv")["time"].str[11:16])

    skwind(*detect, "--place", 41, -5, "--timezone", "+13:00")
    assert times() == ["12:00"]
    for path in card.folder.iterdir():
        guano = pack_chunk(b"guan", b"GUANO|Version: 1.0\nLoc Position: -41.29 174.78\n")
        path.write_bytes(pack_chunk(b"RIFF", path.read_bytes()[8:] + guano))
    skwind(*detect, "--timezone", "+13:00")
    assert times() == ["23:00"]


@pytest.mark.parametrize(
    ("options", "message", "status"),
    [
        (("--hours", "dusk", "4:00"), "--hours 'dusk' is no time of day", 2),
        (("--hours", "25:00", "4:00"), "is no time of day", 2),
        (("--hours", "sunset", "4:00", "--place", 174, -41), "latitude and then", 2),
        (("--place", 1, 2), "also give --hours", 2),
        (("--hours", "22:00", "4:00"), "a.wav: it has no clock time", 1),
    ],
)
def test_hours_that_cannot_be_kept_are_told_of(card, skwind, options, message, status):
    card.add("a.wav", 3)
    assert message in skwind(
        "detect", card.folder, "-o", card.results, *BAND, *options, status=status
    )
