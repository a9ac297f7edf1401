"""Verdicts are kept, whatever happens to the page, the folder or the run."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from skwind import make_detector
from skwind.batch import detect_files, drop_recordings
from skwind.io import read_annotations
from skwind.review import Review

SILENCE = [np.zeros(16000)]
DETECTOR = make_detector((1500, 2250)).fit(SILENCE)
FIRST = "north/20240301_213000.wav"


def said(review):
    return review.events()[["start", "end", "label", "verdict"]].to_numpy().tolist()


def test_without_verdicts_the_events_are_the_detections_and_nothing_is_written(project):
    before = sorted(project.rglob("*"))
    events = Review(project / "out").events()
    detections = pd.read_csv(project / "out" / "detections.csv").assign(verdict="")
    pd.testing.assert_frame_equal(events, detections, check_dtype=False, check_index_type=False)
    assert sorted(project.rglob("*")) == before


def test_every_kind_of_verdict_is_there_on_reopening(review):
    review.accept(0)
    review.reject([1, 2])
    review.accept(2, "Weka")
    review.mark_unsure(3)
    review.move(4, 20.5, 21.25, 900, 1800)
    review.draw(FIRST, 29, 45, label=" weka")
    review.check(FIRST, 0, 10)

    events = Review(review.folder).events()
    assert list(events.loc[[0, 1, 2, 3, 4], "verdict"]) == [
        *("accepted", "rejected", "accepted", "", "accepted")
    ]
    assert list(events.loc[4, "start":"high"]) == [20.5, 21.25, 900, 1800]
    assert events.loc[4, "time"] == "2024-03-01T21:30:20.500"
    (drawn,) = events[events["score"].isna()].itertuples()
    assert (drawn.start, drawn.end, drawn.label) == (29, 30, "Weka")
    assert len(Review(review.folder).select(verdict="checked")) == 1


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.sampled_from(["accept", "reject", "clear", "undo"]), st.integers(0, 2)))
)
def test_verdicts_and_undo_behave_as_a_stack(tmp_path_factory, actions):
    folder = tmp_path_factory.mktemp("stack")
    (folder / "detections.csv").write_text("file,start,end\na.wav,1,2\na.wav,2,3\na.wav,2.5,4")
    tabs, history = [Review(folder), Review(folder)], [["", "", ""]]
    for number, (action, event) in enumerate(actions):
        if action == "undo":
            assert (tabs[number % 2].undo() is None) == (len(history) == 1)
            history = history[:-1] or history
        else:
            getattr(tabs[number % 2], action)(event)
            history.append(list(history[-1]))
            history[-1][event] = "" if action == "clear" else f"{action}ed"
        assert list(tabs[0].events()["verdict"]) == history[-1]


def test_a_tab_undoes_only_its_own_step(review):
    step = review.accept(0)
    Review(review.folder).reject(1)
    review.undo(step)
    assert list(review.events()["verdict"][:2]) == ["", "rejected"]


def test_writers_at_once_lose_nothing(review):
    def work(first):
        own = Review(review.folder)
        for event in [*range(first, 21, 3), 21]:
            own.accept(event)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert sorted(review.select(verdict="accepted").index) == list(range(22))


def test_a_run_with_other_settings_keeps_the_verdicts(project, review, judge, is_whistle):
    before = review.events()
    judge(review, before)
    other = make_detector((1400, 2400), window=0.07, penalty=14).fit(SILENCE)
    with pytest.warns(UserWarning, match="other settings"):
        detect_files(other, project / "audio", project / "out")
    shifted = pd.read_csv(project / "out" / "detections.csv")
    assert not set(shifted["start"]) <= set(before["start"])

    after = Review(project / "out").events()
    judged = after[after["verdict"] != ""]
    assert sorted(judged["start"]) == sorted(before["start"])
    assert list(judged["verdict"] == "accepted") == list(is_whistle(judged))
    assert len(after) - len(judged) <= 0.1 * len(shifted)


def test_a_verdict_goes_to_one_like_event_or_stands_alone(listed):
    first = listed(*(f"{start},{start + 1},100,200,9,kiwi" for start in (1, 5, 9, 13, 17)))
    first.reject([0, 1, 2])
    first.accept([3, 4])
    second = listed(
        "1.2,2.1,100,200,9,Kiwi",  # shifted
        "5,6,100,200,9,weka",  # another kind
        "9,10,300,400,9,kiwi",  # another band
        "13,13.4,100,200,9,kiwi",  # split in two
        "13.5,14,100,200,9,kiwi",
        "17.9,19,100,200,9,kiwi",  # barely touching
    )
    events = second.events()
    assert list(events.loc[range(6), "verdict"]) == ["rejected", "", "", "", "accepted", ""]
    assert list(events.loc[events.index < 0, "start"]) == [5, 9, 17]


def test_a_note_and_the_whole_call_are_one_event(listed):
    notes_first = ["1,1.2,100,200,9,owl", "5,5.2,100,200,9,owl"]
    calls_first = ["9,10,100,200,9,owl", "13,14,100,200,9,owl"]
    first = listed(*notes_first, *calls_first)
    first.accept([0, 2])
    first.reject([1, 3])
    calls_second = ["1,2,100,200,9,owl", "5,6,100,200,9,owl"]
    notes_second = ["9,9.2,100,200,9,owl", "13,13.2,100,200,9,owl"]
    assert sorted(said(listed(*calls_second, *notes_second))) == [
        [1, 1.2, "owl", "accepted"],
        [5, 5.2, "owl", "rejected"],
        [5, 6, "owl", ""],  # Most of it has not been judged.
        [9, 10, "owl", "accepted"],
        [13, 14, "owl", "rejected"],
    ]


def test_a_call_drawn_over_a_detection_is_counted_once(listed):
    review = listed("1,2,100,200,9,call", "5,6,100,200,9,call")
    review.reject(1)
    review.draw("a.wav", 1.1, 2.2, label="ruru")
    review.draw("a.wav", 5.1, 6, label="ruru")
    assert said(review) == [
        [1.1, 2.2, "ruru", "accepted"],
        [5, 6, "call", "rejected"],
        [5.1, 6, "ruru", "accepted"],
    ]


def test_verdicts_follow_their_recording_and_not_its_name(project):
    cards, out = project / "audio", project / "cards"
    detect_files(DETECTOR, cards / "north", out)
    Review(out).accept(0)

    detect_files(DETECTOR, cards / "Ōkārito [2]", out)
    assert list(Review(out).select(verdict="accepted")["file"]) == [FIRST]

    drop_recordings(out, "north")
    with pytest.warns(UserWarning, match="1 reviewed recording.*verdicts are kept"):
        of_the_other_card = Review(out)
    assert of_the_other_card.select(verdict="accepted").empty
    assert len(of_the_other_card.verdicts()) == 1

    detect_files(DETECTOR, cards, out)
    assert list(Review(out).select(verdict="accepted")["file"]) == [FIRST]


def test_calls_drawn_before_the_first_run_carry_over_to_it(project):
    Review(project / "audio").draw(FIRST, 29, 29.5, label="ruru")
    Review(project / "out").reject(0)
    assert sorted(Review(project / "out").verdicts()["verdict"]) == ["accepted", "rejected"]
    assert len(Review(project / "audio").verdicts()) == 1


def test_the_results_and_the_audio_may_move_together_or_apart(project, review, tmp_path):
    review.accept(0)
    moved = project.rename(tmp_path / "renamed")
    assert Review(moved / "out").locate(FIRST) == moved / "audio" / FIRST

    disk = (moved / "audio").rename(tmp_path / "disk")
    lost = Review(moved / "out")
    with pytest.raises(FileNotFoundError, match=r"213000.wav is not in .*--audio DIR"):
        lost.locate(FIRST)
    lost.reject(1)
    with pytest.raises(FileNotFoundError, match="holds none of the recordings"):
        lost.set_audio(tmp_path)
    lost.set_audio(disk)

    found = Review(moved / "out")
    assert found.locate(FIRST) == disk / FIRST
    assert list(found.events()["verdict"][:2]) == ["accepted", "rejected"]


def test_results_of_the_first_release_find_their_audio_nearby(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "batch" / "results-0.1.0", tmp_path / "out")
    for card, seconds in (("card", 20), ("other", 5)):
        (tmp_path / card).mkdir()
        soundfile.write(tmp_path / card / "20240301_213000.wav", np.zeros(100 * seconds), 100)
    review = Review(out)
    assert review.locate("20240301_213000.wav").parent.name == "card"
    assert list(review.files().loc[0, ["usable", "channel", "recorder"]]) == [20, 0, "recorder"]


def test_a_review_of_the_first_version_opens(listed, tmp_path):
    with closing(sqlite3.connect(tmp_path / "out" / "review.sqlite")) as database:
        database.executescript((Path(__file__).parent / "version-1.sql").read_text("utf-8"))
    review = listed("1,2,100,200,9,call", "5,6,100,200,8,call")
    assert said(review) == [
        [1, 2.5, "ruru", "accepted"],
        [5, 6, "call", "rejected"],
        [9, 10, "ruru", "accepted"],
    ]
    review.undo()
    assert len(review.events()) == 2


def test_a_newer_or_a_damaged_review_is_refused_and_left_alone(review):
    review.accept(0)
    store = review.folder / "review.sqlite"
    with closing(sqlite3.connect(store)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(ValueError, match=r"newer skwind.*upgrade"):
        review.accept(1)
    store.write_bytes(b"not a database" * 100)
    with pytest.raises(ValueError, match=r"review.sqlite.*damaged.*left as it is"):
        Review(review.folder)
    assert store.read_bytes() == b"not a database" * 100


def test_the_export_is_plain_and_its_text_stays_text(review, tmp_path, skwind):
    review.accept(0, '=HYPERLINK("x"), kākā')
    review.reject(1)
    skwind("review", review.folder, "--export", tmp_path / "verdicts.csv")
    assert pd.read_csv(tmp_path / "verdicts.csv")["label"][0].startswith("'=")
    table = read_annotations(tmp_path / "verdicts.csv")
    assert list(table["label"]) == ['=HYPERLINK("x"), kākā', "call"]
    assert list(table["verdict"]) == ["accepted", "rejected"]
    output = skwind("review", review.folder, "--export", review.folder / "detections.csv", status=2)
    assert "choose another" in output


def test_detections_that_went_through_a_spreadsheet_keep_their_verdicts(review):
    review.accept(2, "NA")
    path = review.folder / "detections.csv"
    table = pd.read_csv(path)[::-1].assign(keep="")
    table.loc[0, "keep"] = "no"
    table.to_csv(path, sep=";", decimal=",", encoding="utf-16", index=False)
    expected = said(review)
    expected[0][-1] = "rejected"
    reopened = Review(review.folder)
    assert said(reopened) == expected
    assert list(reopened.events()["time"]) == list(review.events()["time"])


def test_a_report_counts_only_sure_events_and_accepted_ones(review, skwind):
    ranked = review.events().sort_values("score", ascending=False)
    review.reject(ranked.index[0])
    review.accept(ranked.index[-1])
    skwind("report", review.folder, "--min-score", ranked["score"].iloc[4], "--examples", 0)
    assert pd.read_csv(review.folder / "activity.csv")["events"].sum() == 5 - 1 + 1
    assert "are not counted" in (review.folder / "report.html").read_text("utf-8")


def test_filters_and_orders(review):
    everything = review.events()
    review.accept(0, "ruru")
    assert list(review.select(verdict="all", label="RURU").index) == [0]
    assert set(review.select(recorder="north")["file"].str[:5]) == {"north"}
    middle = everything["score"].median()
    best = review.select(verdict="all", min_score=middle)
    assert list(best["score"]) == sorted(everything["score"][everything["score"] >= middle])[::-1]
    assert review.select(order="doubt")["score"].is_monotonic_increasing
    shuffled = review.select(order="random").index
    assert sorted(shuffled) == list(range(1, len(everything))) != list(shuffled)
    assert list(Review(review.folder).select(order="random").index) == list(shuffled)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("accept", ([0, 9999],), "event 9999 is not listed"),
        ("accept", ("0",), "not an event's number"),
        ("accept", (0, "  "), "a label must be text"),
        ("move", (0, 3, 2), "end=2"),
        ("draw", (FIRST, 31, 32), "past the end"),
        ("draw", (FIRST, float("nan"), 2), "start=nan"),
        ("draw", (FIRST, 1, 2, 500, 400), "high=400"),
        ("draw", ("other.wav", 1, 2), "not among the recordings"),
    ],
)
def test_a_wrong_verdict_is_refused_whole(review, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(review, method)(*arguments)
    assert review.verdicts().empty
