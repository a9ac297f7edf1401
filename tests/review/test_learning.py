"""Learning from a review, and the commands that read one."""

import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile

from skwind._annotations.folds import Annotated
from skwind._audio.recordings import Recording
from skwind.batch import SkippedInputWarning, evaluate_detections, read_labelled
from skwind.batch._train.cross_validation import make_folds
from skwind.batch._train.examples import around_verdicts
from skwind.io import load_model
from skwind.model_selection import partly_checked
from skwind.review import Review
from skwind.survey import make_captures

FIRST = "north/20240301_213000.wav"


def rows(table):
    return table[["start", "label", "verdict"]].to_numpy().tolist()


def test_five_drawn_calls_lead_to_the_others(project, whistles, is_whistle, short_training):
    review = Review(project / "audio")
    with pytest.raises(ValueError, match="no call has been accepted or drawn"):
        review.learn()
    for call in whistles[:5].to_dict("records"):
        review.draw(**call, label="whistle")
    (project / "audio" / "Ōkārito [2]" / "20240302_213000.wav").write_bytes(b"")
    (project / "audio" / "model-1.json").write_text("mine")
    with pytest.warns(SkippedInputWarning, match="the file is empty"):
        model, summary = review.learn(folds=0)

    assert (project / "audio" / "model-1.json").read_text() == "mine"
    saved = load_model(project / "audio" / summary["model"])
    path = [review.locate(FIRST)]
    pd.testing.assert_frame_equal(saved.predict(path)[0], model.predict(path)[0])
    proposed = Review(project / "audio").select()
    others = whistles[5:][whistles["file"][5:] != "Ōkārito [2]/20240302_213000.wav"]
    assert is_whistle(proposed[: len(others)]).mean() > 0.8
    assert len(review.events()) == 5  # A proposal counts nowhere until it is accepted.
    review.accept(proposed.index[0])
    assert len(review.events()) == 6
    assert list(review.select().index) == list(proposed.index[1:])


def test_train_reads_the_review(project, review, judge, is_whistle, skwind, short_training):
    assert "no verdicts" in skwind("train", review.folder, "-o", project / "m.json", status=2)
    judge(review, review.select(order="random")[:20])
    disk = (project / "audio").rename(project / "disk")
    arguments = ("train", review.folder, "-o", project / "m.json", "--folds", 2, "-j", 1)
    assert "--audio DIR" in skwind(*arguments, status=2)
    assert "Keeping the recogniser" in skwind(*arguments, "--audio", disk)

    files = review.files()["file"]
    found = load_model(project / "m.json").predict([disk / file for file in files])
    events = pd.concat([own.assign(file=file) for file, own in zip(files, found, strict=True)])
    assert set(events["label"]) == {"whistle"}
    assert is_whistle(events).mean() > 0.9 > 0.7 > is_whistle(review.events()).mean()


def test_how_verdicts_become_y(listed):
    labels = ["kiwi", "kiwi", "weka", "call", "kiwi", "kiwi"]
    review = listed(*(f"{k},{k + 0.5},,,1,{label}" for k, label in enumerate(labels)))
    review.accept(0)
    review.accept(1, "ruru")
    review.reject([2, 3])
    review.mark_unsure(4)
    review.check("a.wav", 30, 40)
    (path,), (y,) = read_labelled(review.folder)
    assert path == str(review.locate("a.wav"))
    assert rows(y) == [
        [0, "kiwi", "accepted"],
        [1, "ruru", "accepted"],
        [2, "weka", "rejected"],
        [3, "", "rejected"],
        [30, "", "checked"],
    ]
    _, (of_kiwi,) = read_labelled(review.folder, label="Kiwi")
    assert [row[0] for row in rows(of_kiwi) if row[2] == "rejected"] == [1, 3]


def test_a_review_overrules_a_table_and_the_table_still_lists_every_call(listed, tmp_path):
    review = listed("1,2,,,1,kiwi", "5,6,,,1,kiwi")
    review.reject(0)
    review.accept(1)
    (tmp_path / "a.txt").write_text("1.1\t2\tkiwi\n5\t6.1\tkiwi\n9\t10\tkiwi\n")
    _, (y,) = read_labelled(tmp_path)
    assert list(y.loc[y["verdict"] == "accepted", "start"]) == [5, 9]
    assert list(y.loc[y["verdict"] == "checked", "start"]) == [0]


def test_an_export_speaks_only_for_its_rows_and_yields_to_its_review(listed, tmp_path):
    review = listed("1,2,,,1,kiwi", "5,6,,,1,kiwi")
    review.accept(0)
    review.export(tmp_path / "sent.csv")
    scores = evaluate_detections(review.folder, tmp_path / "sent.csv")
    assert (scores["found"], scores["false_alarms"]) == (1, 0)

    (tmp_path / "sent.csv").rename(review.folder / "sent.csv")
    review.clear(0)
    review.accept(1)
    assert rows(read_labelled(tmp_path)[1][0]) == [[5, "kiwi", "accepted"]]


def test_evaluate_counts_what_was_judged(project, review, skwind):
    assert "has not been reviewed" in skwind("evaluate", review.folder, status=2)
    other_run = shutil.copytree(review.folder, project / "other")
    review.accept([0, 1, 2])
    review.reject([3, 4])
    review.draw(FIRST, 29.8, 30)
    for arguments in ([review.folder], [review.folder] * 2, [other_run, review.folder]):
        scores = evaluate_detections(*arguments)
        assert (scores["found"], scores["missed"], scores["false_alarms"]) == (3, 1, 2)
    assert "0.600" in skwind("evaluate", review.folder)

    (project / "20240301_213000.csv").write_text(f"file,start,end\n{FIRST},29.8,30")
    with pytest.warns(UserWarning, match="2 detection.* rejected were left out"):
        scores = evaluate_detections(review.folder, project / "20240301_213000.csv")
    assert scores["false_alarms"] == (review.events()["file"] == FIRST).sum() - 3


def test_density_counts_the_accepted_and_the_drawn_calls(review):
    recorders = pd.DataFrame({"recorder": ["north", "Ōkārito [2]"], "x": [0, 50], "y": [0, 0]})
    review.accept([0, 2])
    review.reject(1)
    review.draw("Ōkārito [2]/20240302_213000.wav", 29.8, 30)
    for results in (review.folder, review.folder / "detections.csv"):
        with pytest.warns(UserWarning, match="left out as not reviewed"):
            captures = make_captures(results, recorders, max_distance=None)
        assert list(captures.sum()) == [2, 1]


def test_long_recordings_are_cut_to_their_verdicts_and_each_stays_in_one_fold(tmp_path):
    examples = []
    for name in "abc":
        path = str(tmp_path / f"{name}.wav")
        soundfile.write(path, np.arange(200_000) / 200_000, 100, "FLOAT")
        table = partly_checked([(5, 6), (1000, 1001)], rejected=[(1010, 1011)])
        examples.append(Annotated(Recording(path, path), table))
    excerpts = around_verdicts(examples)
    assert [part.recording.duration for part in excerpts] == [21, 41] * 3
    for recording, table in excerpts[1::2]:
        with recording.open(100) as (blocks, _):
            seconds = 2000 * np.concatenate(list(blocks))  # Each sample says when it was made.
        assert seconds[(100 * table["start"]).astype(int)] == pytest.approx([1000, 1010])
    for shown, held_out in make_folds(excerpts, 3):
        assert (len(shown), len({part.recording.name for part in held_out})) == (4, 1)
