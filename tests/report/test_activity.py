"""Calls and effort fall into the right hours, and the review has the last word."""

import shutil
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from skwind._audio.riff import pack_chunk
from skwind.batch import evaluate_detections
from skwind.datasets import make_survey
from skwind.report import count_activity, write_report
from skwind.review import Review
from skwind.review._hour_segments import cut_into_hours, segment_at


def rows(table, *columns):
    return list(table[list(columns)].itertuples(index=False, name=None))


def test_the_command_counts_each_recorder_label_and_hour(card, skwind):
    card.add("north/20240301_235950.wav", 20, [2, 5, 14])
    card.add("north/20240302_115955.wav", 10)
    card.add("north/20240302/20240302_121000.wav", 10, [4])
    card.add("south/20240301_230000.wav", 10, [3], pitch=1400)
    (card.folder / "south" / "20240302_010000.wav").write_bytes(b"no sound")
    results = card.detect((625, 875), (1250, 1500), label=["owl", "wren"])
    assert "owl: 4 events" in skwind("report", results)

    hours = pd.read_csv(results / "activity.csv")
    owls, wrens = (hours[hours["label"] == label] for label in ("owl", "wren"))
    assert rows(owls, "recorder", "hour", "night", "events", "seconds") == [
        ("north", "2024-03-01T23:00:00", "2024-03-01", 2, 10),
        ("north", "2024-03-02T00:00:00", "2024-03-01", 1, 10),
        ("north", "2024-03-02T11:00:00", "2024-03-01", 0, 5),
        ("north", "2024-03-02T12:00:00", "2024-03-02", 1, 15),
        ("south", "2024-03-01T23:00:00", "2024-03-01", 0, 10),
    ]
    assert rows(wrens, "hour", "seconds") == rows(owls, "hour", "seconds")
    assert list(wrens["events"]) == [0, 0, 0, 0, 1]
    assert list(owls["rate"]) == [720, 360, 0, 240, 0]
    nights = pd.read_csv(results / "nights.csv").query("label == 'owl'")
    assert rows(nights, "events", "seconds") == [(3, 25), (1, 15), (0, 10)]


@given(
    st.datetimes(datetime(2024, 4, 6, 8), datetime(2024, 4, 6, 18)),  # The clocks go back at 14:00.
    st.integers(1, 4 * 3600),
    st.sampled_from(["UTC", "Pacific/Auckland", "Asia/Kathmandu"]),
)
def test_each_second_lies_in_the_hour_that_the_clock_showed(began, duration, zone):
    began, zone = began.replace(microsecond=0, tzinfo=UTC), ZoneInfo(zone)
    file = {"file": "a", "recorder": "r", "start_time": began.isoformat()}
    files = pd.DataFrame([file | {"duration": duration, "usable": duration}])
    segments = cut_into_hours(files, zone)

    seconds = pd.date_range(began, periods=duration, freq="s").tz_convert(zone)
    starts = seconds - pd.to_timedelta(60 * seconds.minute + seconds.second, "s")
    counts = starts.value_counts().sort_index()
    assert list(segments["hour"]) == [hour.isoformat() for hour in counts.index]
    np.testing.assert_allclose(segments["seconds"], counts)
    found = segment_at(segments, np.full(duration, "a"), np.arange(duration))
    assert list(np.bincount(found)) == list(counts)


def test_hours_and_nights_follow_the_zone_that_is_asked_for(card):
    card.add("20240301_091000Z.wav", 6, [2])
    results = card.detect()
    assert rows(count_activity(results), "hour", "night") == [
        ("2024-03-01T09:00:00+00:00", "2024-02-29")
    ]
    assert rows(count_activity(results, timezone="Pacific/Auckland"), "hour", "night") == [
        ("2024-03-01T22:00:00+13:00", "2024-03-01")
    ]


def test_an_hour_has_one_row_though_the_clocks_changed_within_a_recording(card):
    card.add("20240406_135955Z.wav", 10, [7])
    card.add("20240406_143000Z.wav", 10, [3])
    hours = count_activity(card.detect(timezone="Pacific/Auckland"))
    assert rows(hours, "hour", "events", "seconds") == [
        ("2024-04-07T02:00:00+13:00", 0, 5),
        ("2024-04-07T02:00:00+12:00", 2, 15),
    ]


def test_recordings_without_a_clock_time_are_counted_and_told_of(card):
    card.add("20240301_210000.wav", 6)
    card.add("a.wav", 6, [2])
    card.add("b.wav", 6, [3])
    with pytest.warns(UserWarning, match="no clock time for 2 recordings"):
        hours = write_report(card.detect())
    assert rows(hours, "hour", "events", "seconds") == [("2024-03-01T21:00:00", 0, 6), ("", 2, 12)]


def test_silence_is_no_effort_in_the_hour_that_it_lies_in(card):
    card.write("20240301_215900.wav", np.r_[np.zeros(60 * card.rate), card.sound(30, [9])])
    card.write("20240301_230000.wav", np.zeros(6 * card.rate))
    hours = count_activity(card.detect())
    np.testing.assert_allclose(hours["seconds"], [0, 30, 0], atol=0.5)
    assert list(hours["rate"].isna()) == [True, False, True]


def test_a_time_expanded_file_counts_in_the_time_of_life(card):
    card.write("20240301_215955.wav", card.sound(10, [2, 6, 8]), rate=card.rate // 10)
    path = card.folder / "20240301_215955.wav"
    guano = pack_chunk(b"guan", b"GUANO|Version: 1.0\nTE: 10\n")
    path.write_bytes(pack_chunk(b"RIFF", path.read_bytes()[8:] + guano))
    assert rows(count_activity(card.detect()), "events", "seconds") == [(1, 5), (2, 5)]


def test_a_triggered_recorder_listened_through_its_gaps_in_unknown_noise(card):
    blocks = 125  # of 256 samples, which are 8 s
    marker = np.r_[[1 if blocks >> bit & 1 else -1 for bit in range(32)], np.zeros(224)]
    stored = np.r_[2**15 * card.sound(4, [2]), marker, 2**15 * card.sound(4, [2])]
    header = pack_chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, card.rate, 2 * card.rate, 2, 16))
    content = b"WAVE" + header + pack_chunk(b"data", stored.astype("<i2").tobytes())
    card.folder.mkdir()
    (card.folder / "20240301_215950T.WAV").write_bytes(pack_chunk(b"RIFF", content))
    with pytest.warns(UserWarning, match="triggered"):
        hours = count_activity(card.detect())
    assert rows(hours, "events", "seconds") == [(1, 10), (1, 6)]
    assert hours["audible"].isna().all()


def test_rejected_events_are_left_out_and_drawn_calls_added(card):
    card.add("20240301_215950.wav", 30, [2, 5, 13, 16, 19, 22])
    review = Review(card.detect())
    first, second, *_ = review.events().index
    review.reject(first)
    review.accept(second)
    review.draw("20240301_215950.wav", 26, 26.5, 650, 750, label="Call")
    hours = count_activity(card.results)
    counts = rows(hours, "events", "accepted", "rejected", "drawn")
    assert counts == [(1, 1, 1, 0), (5, 0, 0, 1)]


def test_renamed_calls_keep_the_noise_of_their_band(card):
    card.add("20240301_210000.wav", 15, [2, 5, 8, 11])
    review = Review(card.detect())
    before = count_activity(card.results)
    review.accept(review.events().index, label="owl")
    after = count_activity(card.results).loc[:, :"drawn"]
    expected = before.loc[:, :"drawn"].assign(label="owl", accepted=4)
    pd.testing.assert_frame_equal(after, expected, check_dtype=False)


def test_a_pattern_says_which_part_of_a_name_is_the_recorder(card, skwind):
    card.add("cards/bush_7001_20240301_210000.wav", 6, [2])
    card.add("cards/bush_7002_20240301_213000.wav", 6, [2])
    hours = count_activity(card.detect(), recorder_pattern="/([a-z]+)_")
    assert rows(hours, "recorder", "events", "seconds") == [("bush", 2, 12)]
    for wrong, cause in (("7001", "no recorder in cards/bush_7002"), ("(", "no regular")):
        assert cause in skwind("report", card.results, "--recorder-pattern", wrong, status=2)


def test_copies_of_a_recording_are_told_of(card):
    card.add("20240301_210000.wav", 6)
    files = pd.read_csv(card.detect() / "files.csv").assign(duration=3000, usable=3000)
    pd.concat([files, files.assign(file="copy.wav")]).to_csv(
        card.results / "files.csv", index=False
    )
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        count_activity(card.results)
    assert "more than an hour of audio" in str(caught[0].message)


@pytest.fixture
def first_release(tmp_path):
    """The results that version 0.1.0 wrote, and their recording in a folder far from them."""
    fixture = Path(__file__).parents[1] / "batch" / "results-0.1.0"
    (audio := tmp_path / "disk" / "card").mkdir(parents=True)
    X, _ = make_survey(1, duration=20, snr=(15, 25), random_state=0)
    soundfile.write(audio / "20240301_213000.wav", X[0], 16000, "FLOAT")
    return shutil.copytree(fixture, tmp_path / "project" / "results"), audio


def test_results_of_the_first_release_are_measured_once_from_their_audio(first_release, skwind):
    results, audio = first_release
    before = {path: path.read_bytes() for path in results.iterdir()}
    assert "--audio DIR" in skwind("report", results)
    assert "was not to be read" in skwind("report", results, "--audio", audio, "--no-measure")
    unmeasured = pd.read_csv(results / "activity.csv")
    assert rows(unmeasured, "hour", "events", "seconds") == [("2024-03-01T21:00:00", 3, 20)]
    assert unmeasured["noise_db"].isna().all()

    skwind("report", results, "--audio", audio)
    skwind("detect", audio, "--band", 1500, 2250, "-o", results.with_name("new"))
    shutil.rmtree(audio)
    pd.testing.assert_frame_equal(count_activity(results), count_activity(results.with_name("new")))
    assert {path: path.read_bytes() for path in before} == before


def test_a_report_needs_no_audio_and_follows_the_latest_settings(card):
    card.write("20240301_210000.wav", np.cumsum(card.sound(10)) / 10)  # It falls with frequency.
    low = count_activity(card.detect((250, 500)))
    with pytest.warns(UserWarning, match="other settings"):
        high = count_activity(card.detect((1000, 1250)))
    with pytest.warns(UserWarning, match="other settings"):
        card.detect((250, 500))
    shutil.rmtree(card.folder)
    assert high["noise_db"].item() < low["noise_db"].item() - 6
    pd.testing.assert_frame_equal(count_activity(card.results), low)


def test_an_edited_table_is_kept_and_an_unedited_one_replaced(card, skwind):
    card.add("20240301_210000.wav", 6, [2])
    skwind("report", card.detect())
    (card.results / "nights.csv").write_text("my own")
    Review(card.results).reject(0)
    assert "kept as nights.kept-1.csv" in skwind("report", card.results)
    assert [path.read_text() for path in card.results.glob("*.kept-*")] == ["my own"]
    assert pd.read_csv(card.results / "activity.csv")["events"].item() == 0


def test_the_tables_of_a_report_are_not_taken_for_annotations(card, recwarn):
    card.add("20240301_210000.wav", 6, [2])
    (card.folder / "20240301_210000.csv").write_text("start,end\n2,2.5\n")
    write_report(card.detect(), examples=0)
    assert evaluate_detections(card.results, card.folder.parent)["f1"] == 1
    assert not recwarn


def test_a_survey_of_months_is_listed_hour_by_hour(card):
    for month in range(3):
        began = datetime(2024, 1, 1, 22) + timedelta(days=100 * month)
        card.add(f"{began:%Y%m%d_%H%M%S}.wav", 3)
    assert list(write_report(card.detect())["night"]) == ["2024-01-01", "2024-04-10", "2024-07-19"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda results: shutil.rmtree(results), "no such folder"),
        (lambda results: (results / "detections.csv").unlink(), "has no detections.csv"),
        (lambda results: (results / "files.csv").unlink(), "has no files.csv"),
        (
            lambda results: (results / "files.csv").write_text(
                "file,status,duration,start_time\n20240301_210000.wav,ok,3,1/3/2024 21:00\n"
            ),
            "write it as 2024-03-01T21:30:00",
        ),
    ],
)
def test_results_that_cannot_be_counted_are_a_usage_error(card, skwind, fault, message):
    card.add("20240301_210000.wav", 3)
    fault(card.detect())
    assert message in skwind("report", card.results, status=2)
    assert not (card.results / "report.html").exists()
