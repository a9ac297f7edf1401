"""A later run on a survey must not undo, or count again, what an earlier one found."""

import shutil

import numpy as np
import pandas as pd
import pytest

from skwind import make_detector
from skwind._audio import fingerprint
from skwind.batch import detect_files, drop_recordings
from skwind.batch._store.split_calls import repetitions
from skwind.report import count_activity, write_report

NIGHT = "20240301_210000.wav"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def start_times(project):
    return pd.read_csv(project.out / "files.csv", index_col="file")["start_time"].to_dict()


@pytest.mark.parametrize("timezone", ["+13:00", "Pacific/Auckland"])
def test_a_recording_keeps_its_clock_settings_until_it_is_given_others(project, timezone):
    project.add("ridge/010324_2100.wav", 1)
    project.detect(timezone=timezone, clock_offset={"ridge": 3600}, name_pattern="%d%m%y_%H%M")
    project.add(f"valley/{NIGHT}", 2)
    project.detect(clock_offset={"valley": 60}, max_gap=0.2)
    assert start_times(project) == {
        "ridge/010324_2100.wav": "2024-03-01T22:00:00+13:00",
        f"valley/{NIGHT}": "2024-03-01T21:01:00",
    }
    project.detect(clock_offset={"ridge": 0}, max_gap=0.2)
    assert [time[11:16] for time in start_times(project).values()] == ["21:00", "21:01"]


def test_each_recorder_keeps_the_pattern_that_fits_its_names(project):
    project.add("ridge/010324_2100.wav", 1)
    project.detect(name_pattern="%d%m%y_%H%M")
    project.add("valley/2024.03.01-22h00.wav", 2)
    project.detect(name_pattern="%Y.%m.%d-%Hh%M")
    assert [time[11:16] for time in start_times(project).values()] == ["21:00", "22:00"]
    project.detect()
    assert pd.read_csv(project.out / "files.csv")["note"].isna().all()


@pytest.mark.parametrize(("seconds", "suffix"), [(7, ".wav"), (10, ".flac")])
def test_a_completed_or_converted_file_keeps_its_clock_settings(project, seconds, suffix):
    path = project.write(NIGHT, project.sound(1)[: seconds * project.rate])
    project.detect(clock_offset=3600, timezone="+13:00")
    path.unlink()
    project.add(path.stem + suffix, 1)
    project.detect()
    assert list(start_times(project).values()) == ["2024-03-01T22:00:00+13:00"]


def test_an_offset_is_not_added_to_a_name_that_was_corrected(project):
    path = project.add("20240301_200000.wav", 1)
    project.detect(clock_offset=3600)
    path.rename(path.with_name(NIGHT))
    project.detect()
    assert start_times(project) == {NIGHT: "2024-03-01T21:00:00"}


def test_the_hours_follow_a_corrected_name(project):
    path = project.add("20240301_090000.wav", 1)
    project.detect(hours=("20:00", "04:00"))
    path.rename(path.with_name(NIGHT))
    assert not project.detect(hours=("20:00", "04:00"))["reused"].any()
    assert project.totals() == {"call": 3}
    assert project.detect(hours=("20:00", "04:00"))["reused"].all()


def test_accepted_calls_outside_the_hours_give_no_rate(project):
    project.add("20240301_205956.wav", 1)
    project.detect()
    project.review().accept([0, 1, 2])
    project.detect(hours=("21:00", "23:00"))
    assert (project.totals(), project.totals("seconds")) == ({"call": 2}, {"call": 6})
    assert project.review().count()["calls"].item() == 2
    write_report(project.out, examples=0)
    assert "1 accepted call(s) lie outside" in (project.out / "report.html").read_text("utf-8")


def test_relabelled_calls_outside_the_hours_do_not_count_either(project):
    project.add("20240301_205956.wav", 1)
    project.detect(label="kiwi")
    project.review().accept([0, 1, 2], label="weka")
    project.detect(label="kiwi", hours=("21:00", "23:00"))
    assert project.totals()["weka"] == 2


@pytest.mark.parametrize("naming", ["run", "review"])
@pytest.mark.parametrize("band", [(750, 1000), (1250, 1500)], ids=["overlapping", "apart"])
def test_a_second_species_is_added_to_the_first(project, naming, band):
    project.add(NIGHT, 1, pitch=650)
    project.detect(label="kiwi" if naming == "run" else None)
    if naming == "review":
        project.review().rename("call", "kiwi")
    project.detect(band=band, label="weka")
    assert project.totals()["kiwi"] == 3
    assert project.totals("seconds") == {"kiwi": 10, "weka": 10}


@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize("whole", [NIGHT, f"elsewhere/{NIGHT}"])
def test_an_interrupted_copy_counts_as_the_whole(project, monkeypatch, whole, is_sampled):
    if is_sampled:
        monkeypatch.setattr(fingerprint, "_MAX_WHOLE", 1000)
    project.write(NIGHT, project.sound(1)[: 7 * project.rate])
    project.detect()
    project.review().reject(0)
    project.add(whole, 1)
    for max_gap in (None, None, 0.2):
        project.detect(max_gap=max_gap)
        assert (project.totals(), project.totals("seconds")) == ({"call": 2}, {"call": 10})


def test_an_interrupted_copy_counts_only_once_the_whole_is_dropped(project):
    project.write(f"laptop/{NIGHT}", project.sound(1)[: 7 * project.rate])
    project.add(f"card/{NIGHT}", 1)
    project.detect(formats="raven")
    assert [path.parent.name for path in project.out.rglob("*.txt")] == ["card"]
    project.review().reject(0)
    shutil.rmtree(project.cards / "card")
    project.detect(max_gap=0.2)
    assert (project.totals(), project.totals("seconds")) == ({"call": 2}, {"call": 10})
    drop_recordings(project.out, "card")
    project.detect()
    assert (project.totals(), project.totals("seconds")) == ({"call": 1}, {"call": 7})


def test_a_copy_of_an_interrupted_copy_stays_out_too(project):
    for folder, seconds in (("a", 4), ("b", 7)):
        project.write(f"{folder}/{NIGHT}", project.sound(1)[: seconds * project.rate])
    project.detect()
    project.detect(project.add("c/whole.wav", 1).parent)
    shutil.rmtree(project.cards / "b")
    shutil.rmtree(project.cards / "c")
    project.detect()
    assert start_times(project) == {"c/whole.wav": "2024-03-01T21:00:00"}
    assert project.totals() == {"call": 3}


def test_a_run_names_the_labels_that_only_an_interrupted_copy_was_searched_for(project):
    project.write(f"laptop/{NIGHT}", project.sound(1)[: 7 * project.rate])
    project.detect(label="kiwi")
    project.add(f"card/{NIGHT}", 1)
    with pytest.warns(UserWarning, match="only the start of card/.* search that for kiwi too"):
        project.detect(band=(1250, 1500), label="weka")


def test_a_recording_that_only_begins_like_another_is_no_copy(project):
    project.add(f"a/{NIGHT}", 1, [3], seconds=7)
    project.add(f"b/{NIGHT}", 1)
    project.detect()
    assert project.totals(by="recorder") == {"a": 1, "b": 3}


def test_an_accepted_call_counts_once_when_it_is_split(project):
    project.add(NIGHT, 1, [2, 3, 7])
    project.detect(max_gap=1)
    project.review().accept(0)
    project.detect()
    assert len(project.review().events()) == 3
    assert project.totals() == {"call": 2}
    project.review().accept(project.review().select().index)
    assert project.totals() == {"call": 2}


def test_a_short_event_within_a_later_one_of_another_search_counts_once(project):
    low = project.sound(1, [2], length=0.4, pitch=660)
    high = project.sound(2, [2.1], length=1.5, pitch=960)
    project.write(NIGHT, low + high)
    bands = (625, 875), (750, 1000)
    models = [make_detector(band, sample_rate=project.rate).fit([[0.0] * 99]) for band in bands]
    detect_files(models, project.cards, project.out, label=["kiwi", "weka"])
    review = project.review()
    assert len(review.events()) == 2
    review.accept(review.select().index, label="weka")
    assert project.totals()["weka"] == 1


def test_one_of_several_nested_accepted_events_always_counts():
    columns = {"start": [0, 0.1, 0.2], "end": [1, 1.6, 2.4], "low": 0.0, "high": 1e3}
    as_found = pd.DataFrame(columns | {"file": NIGHT, "label": ["kiwi", "weka", "ruru"]})
    events = as_found.assign(label="kiwi").astype({"file": "category", "label": "category"})
    every = np.ones(3, bool)
    assert list(repetitions(events, every, every, as_found)) == [True, True, False]


def test_a_call_that_two_searches_found_counts_once_under_one_label(project):
    project.add(NIGHT, 1, pitch=810)
    bands = (625, 875), (750, 1000)
    models = [make_detector(band, sample_rate=project.rate).fit([[0.0] * 99]) for band in bands]
    detect_files(models, project.cards, project.out, label=["kiwi", "weka"])
    review = project.review()
    review.accept(review.select(label="kiwi").index, label="weka")
    assert project.totals()["weka"] == 3
    review.accept(review.select().index)
    assert project.totals()["weka"] == 3


def test_an_original_that_its_denoised_copy_overwrote_stays(project, skwind):
    original = project.add(NIGHT, 1)
    project.add("20240301_220000.wav", 2)
    project.detect()
    project.review().reject(0)
    skwind("denoise", original, "-o", project.folder / "clean")
    shutil.copy(project.folder / "clean" / NIGHT, original)
    project.detect()
    assert project.totals() == {"call": 5}


def test_dropping_a_backup_leaves_the_original(project):
    project.add(f"backup/{NIGHT}", 1)
    project.add(f"ridge north/{NIGHT}", 1)
    project.detect()
    with pytest.warns(UserWarning, match="such as ridge north/.* now count"):
        assert drop_recordings(project.out, "backup") == [f"backup/{NIGHT}"]
    assert project.totals(by="recorder") == {"ridge north": 3}
    drop_recordings(project.out, "*")
    with pytest.raises(ValueError, match="holds no recordings"):
        project.totals()


def test_the_next_card_is_told_from_the_first_without_the_store(project):
    project.detect(project.add(f"ridge/{NIGHT}", 1).parent)
    for hidden in project.out.glob(".*"):  # A copy of a folder often leaves them behind.
        hidden.unlink()
    project.detect(project.add(f"valley/{NIGHT}", 2, [3]).parent)
    assert project.totals(by="recorder") == {"ridge": 3, "valley": 1}


@pytest.mark.parametrize("table", ["detections.csv", "files.csv"])
def test_a_lost_table_is_restored_without_audio(project, skwind, table):
    project.add(NIGHT, 1)
    project.detect()
    shutil.rmtree(project.cards)
    content = (path := project.out / table).read_bytes()
    path.write_bytes(b"")
    assert project.totals() == {"call": 3}
    path.unlink()
    assert "'skwind export'" in skwind("report", project.out, status=2)
    skwind("export", project.out)
    assert path.read_bytes() == content
    assert "holds no run" in skwind("export", project.folder, status=2)


def test_a_list_of_files_that_was_cut_short_loses_no_event_without_the_store(project, skwind):
    project.add(NIGHT, 1)
    project.add("20240301_220000.wav", 2)
    project.detect()
    for hidden in project.out.glob(".*"):
        hidden.unlink()
    path = project.out / "files.csv"
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    skwind("export", project.out)
    assert len(pd.read_csv(project.out / "detections.csv")) == 6


def test_a_report_says_when_it_follows_a_table_with_fewer_rows(project, skwind):
    project.add(NIGHT, 1)
    project.detect()
    path = project.out / "detections.csv"
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    with pytest.warns(UserWarning, match="has 1 event.* fewer"):
        assert count_activity(project.out)["events"].sum() == 2
    assert "detections.kept-1.csv" in skwind("export", project.out)
    assert project.totals() == {"call": 3}
