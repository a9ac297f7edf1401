"""What training and evaluation take from a results folder."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

from skwind.batch import drop_recordings, evaluate_detections, read_labelled
from skwind.batch._labels.labelled import find_labels
from skwind.batch._train.examples import gather_examples
from skwind.review import Review

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOON, NIGHT = "20240301_120000.wav", "20240301_210000.wav"
BIRDNET_HEADER = "Start (s),End (s),Scientific name,Common name,Confidence\n"


def training_tables(*paths):
    sources = find_labels(paths, None, None, "skip", None)
    data = gather_examples(sources, None, 0)
    labelled = data.examples[: data.n_recordings]
    return {Path(example.recording.name).name: example.table for example in labelled}


def test_an_export_keeps_its_rejections_when_the_calls_were_named(project):
    project.add(NIGHT, 1)
    project.detect()
    review = project.review()
    review.accept([0, 1], "ruru")
    review.reject(2)
    review.export(project.cards / "verdicts.csv")
    table = training_tables(project.cards)[NIGHT]
    assert list(table.query("end > 0")["verdict"]) == ["accepted", "accepted", "rejected"]


def test_an_export_is_read_beside_a_review_that_has_only_renamed(project):
    project.add(NIGHT, 1)
    project.detect()
    review = project.review()
    step = review.accept(0)
    review.export(project.out / "theirs.csv")
    review.undo(step)
    review.rename("call", "ruru")
    _, (table,) = read_labelled([project.cards, project.out / "theirs.csv"])
    assert (table["verdict"] == "accepted").sum() == 1


def test_only_birdnets_own_segments_become_weak_labels(project):
    project.add("a.wav", 1)
    project.add("b.wav", 2)
    (project.cards / "a.BirdNET.results.csv").write_text(f"{BIRDNET_HEADER}0,3,N. b,Owl,0.9\n")
    (project.cards / "b.csv").write_text("start,end,label,score\n2,2.5,Owl,0.9\n")
    Review(project.cards).draw("a.wav", 8, 8.5, 600, 900, "Owl")
    tables = training_tables(project.cards)
    rows = tables["a.wav"].query("end > 0")
    assert list(rows["verdict"]) == ["weak", "accepted"]
    assert rows["low"].iloc[1] == 600
    assert "verdict" not in tables["b.wav"]


def test_evaluation_keeps_to_the_hours_that_were_searched(project):
    for seed, name in enumerate((NOON, NIGHT)):
        project.add(name, seed)
    project.detect(hours=("20:00", "23:00"))
    calls = "start,end\n2,2.5\n5,5.5\n8,8.5\n"
    (project.cards / NOON).with_suffix(".csv").write_text(calls)
    with pytest.raises(ValueError, match="searched none of the annotated recordings"):
        evaluate_detections(project.out, project.cards)

    (project.cards / NIGHT).with_suffix(".csv").write_text(calls)
    scores = evaluate_detections(project.out, project.cards)
    assert [scores[name] for name in ("recordings", "unlabelled", "calls", "found")] == [1, 0, 3, 3]
    assert list(project.review().files()["searched_times"]) == ["none", ""]
    assert list(project.review().files()["searched"]) == ["call", "call"]


def test_evaluation_passes_over_columns_of_files_that_it_does_not_need(tmp_path):
    (tmp_path / "detections.csv").write_text("file,start,end\na.wav,1,2\n")
    pd.DataFrame([{"file": "a.wav", "duration": 9, "latitude": "41.3S"}]).to_csv(
        tmp_path / "files.csv", index=False
    )
    (tmp_path / "a.txt").write_text("1\t2\truru\n")
    assert evaluate_detections(tmp_path / "detections.csv", tmp_path / "a.txt")["f1"] == 1


@pytest.mark.parametrize("name", ["", "Sum", "```"])
def test_a_row_of_totals_in_files_csv_is_no_recording(project, name):
    project.add(NIGHT, 1)
    project.detect()
    files = pd.read_csv(project.out / "files.csv")
    totals = files[["duration", "usable", "events"]].sum().to_frame().T.assign(file=name)
    pd.concat([files, totals]).to_csv(project.out / "files.csv", index=False)
    with pytest.warns(UserWarning, match="1 row.* no file or no status"):
        assert list(project.review().files()["file"]) == [NIGHT]
    assert project.totals("seconds") == {"call": 10}


def test_a_run_says_when_a_dropped_recording_counts_again(project):
    def warnings_of_a_run():
        with warnings.catch_warnings(record=True, action="always") as caught:
            project.detect()
        return " ".join(str(warning.message) for warning in caught)

    project.add(NOON, 2)
    for calls in ((2, 5, 8), (2, 5, 9), (2, 5, 8)):  # Its end is edited, and then restored.
        project.add(NIGHT, 1, calls)
        assert "had been dropped" not in warnings_of_a_run()
    drop_recordings(project.out, NIGHT)
    assert "had been dropped" in warnings_of_a_run()


def test_learning_names_the_label_or_the_recording_that_is_missing(project):
    project.add(NOON, 1)
    project.add(NIGHT, 2)
    project.detect()
    review = project.review()
    review.accept(0, "ruru")
    review.reject(3)
    with pytest.raises(ValueError, match="no call with the label 'kiwi' has been accepted"):
        review.learn(label=["ruru", "kiwi"])
    (project.cards / NOON).unlink()
    with pytest.raises(ValueError, match=NOON):
        review.learn()
