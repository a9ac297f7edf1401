"""A verdict stays with its stretch of sound, and reviewers' disagreements come to light."""

import shutil
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from skwind.batch import evaluate_detections, read_labelled
from skwind.io import read_annotations
from skwind.review import Review

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NIGHT = "20240301_210000.wav"


@pytest.mark.parametrize("band", [(625, 875), (562, 875)])
def test_accepted_calls_take_the_name_that_a_later_run_gives(project, band):
    project.add(NIGHT, 1)
    project.detect()
    project.review().accept(0)
    project.detect(band=band, label="owl")
    assert project.totals() == {"owl": 3}


def test_a_renamed_label_keeps_its_review_and_a_reviewers_own_label_stays(project):
    project.add(NIGHT, 1, [1, 3, 5, 7])
    project.detect(label="ruru")
    review = project.review()
    review.accept(0)
    review.reject(1)
    review.accept(2, "weka")
    review.draw(NIGHT, 9, 9.5, label="ruru")
    project.detect(label="morepork")
    assert project.totals() == {"morepork": 3, "weka": 1}
    project.review().accept(3, "ruru")
    assert project.totals() == {"morepork": 2, "ruru": 1, "weka": 1}


def test_notes_that_are_joined_keep_their_verdicts_and_count_once(project):
    notes = [call + step for call in (1, 5, 9) for step in (0, 0.7, 1.4)]
    project.add(NIGHT, 1, notes, seconds=12, length=0.3)
    project.detect()
    project.review().accept([0, 1, 2, 7])
    project.review().reject([3, 4, 5, 6])
    project.detect(max_gap=0.5)
    review = project.review()
    assert list(review.events()["verdict"][[0, 1, 2]]) == ["accepted", "rejected", "accepted"]
    assert project.totals() == {"call": 2}
    review.reject(0)
    assert project.totals() == {"call": 1}
    project.detect()
    assert list(project.review().events()["verdict"]) == [*["rejected"] * 7, "accepted", ""]


def test_a_rejected_call_stays_rejected_when_it_is_split(project):
    project.add(NIGHT, 1, [1, 1.7, 2.4], length=0.3)
    project.detect(max_gap=0.5)
    project.review().reject(0)
    assert project.detect()["events"].sum() == 3
    assert project.totals() == {"call": 0}
    project.review().clear(project.review().events().index)
    assert project.totals() == {"call": 3}


def test_verdicts_stay_on_their_channel(project):
    project.write(NIGHT, np.c_[project.sound(1), project.sound(2, [3.5, 8])])
    project.detect()
    project.review().accept([0, 1])
    project.review().reject(2)
    first = shutil.copytree(project.out, project.folder / "first")
    project.detect(channel=1)
    with pytest.warns(UserWarning, match="another channel"):
        assert list(project.review().events()["verdict"]) == ["", ""]
    with pytest.raises(ValueError, match="no annotations belong"):
        evaluate_detections(project.out, first)
    project.detect()
    assert project.totals() == {"call": 2}


def test_a_review_of_a_namesake_is_not_used_and_one_of_a_renamed_file_is(project):
    path = project.add(NIGHT, 1)
    project.detect()
    project.review().accept(0)
    reviewed = project.out.rename(project.folder / "reviewed")
    path.rename(project.cards / "renamed.wav")
    project.add(NIGHT, 2, [7])
    project.detect()
    scores = evaluate_detections(project.out, reviewed)
    assert (scores["recordings"], scores["found"], scores["missed"]) == (1, 1, 0)


def test_a_call_drawn_before_any_run_follows_its_renamed_file(project):
    path = project.add(NIGHT, 1)
    Review(project.cards).draw(NIGHT, 9, 9.5)
    path.rename(project.cards / "renamed.wav")
    project.add(NIGHT, 2)
    assert list(Review(project.cards).events()["file"]) == ["renamed.wav"]


def test_a_verdict_has_a_reviewer_a_time_and_a_note(project):
    project.add(NIGHT, 1)
    project.detect()
    review = project.review(reviewer="first")
    review.reject(0, note='=1+1, "far"\nand faint')
    review.accept(0)
    review.export(path := project.folder / "verdicts.csv")
    (row,) = pd.read_csv(path).itertuples()
    assert (row.reviewer, row.note) == ("first", '\'=1+1, "far"\nand faint')
    assert abs(pd.Timestamp(row.review_time) - pd.Timestamp.now("UTC")) < pd.Timedelta(hours=1)
    assert read_annotations(path)[["label", "verdict"]].to_numpy().tolist() == [
        ["call", "accepted"]
    ]
    with pytest.raises(ValueError, match="a note must be text"):
        review.accept(1, note=3)


@pytest.mark.parametrize("order", [1, -1])
def test_two_reviewers_who_disagree_leave_an_event_unsure_until_it_is_settled(project, order):
    project.add(NIGHT, 1)
    project.detect()
    one, two = project.review(reviewer="one"), project.review(reviewer="two")
    steps = [(one.accept, [0, 1, 2], "kiwi"), (two.reject, 0), (two.accept, 1, "weka")]
    for action, *arguments in [*steps[::order], (two.mark_unsure, 2)]:
        action(*arguments)
    with pytest.warns(UserWarning, match="2 event.*disagree.*one: accepted as kiwi; two: rejected"):
        assert list(project.review().events()["verdict"]) == ["", "", "accepted"]
    two.reject(0)
    assert list(one.events()["verdict"]) == ["rejected", "", "accepted"]


def test_the_order_of_reviews_does_not_matter(project):
    project.add(NIGHT, 1, [1, 3, 5, 7])
    project.detect()
    project.review().accept(3)
    folders = [shutil.copytree(project.out, project.folder / name) for name in ("one", "two")]
    one, two = map(Review, folders)
    one.accept([0, 1, 2])
    two.reject(0)
    two.accept(1)
    two.reject(3)  # This corrects the verdict that both began with, and is no disagreement.
    for given in permutations([*folders, project.out]):
        with pytest.warns(UserWarning, match="disagree on 1 event"):
            _, (y,) = read_labelled(given)
        assert list(y["verdict"]) == ["accepted", "accepted", "rejected"]
        scores = evaluate_detections(project.out, given)
        assert (scores["calls"], scores["false_alarms"]) == (2, 1)
