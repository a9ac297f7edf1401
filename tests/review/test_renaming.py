"""A label that is renamed keeps its events, its verdicts, its sample and its effort."""

import pandas as pd
import pytest

from skwind.report import count_activity
from skwind.review import Review


def test_only_the_name_changes(review):
    review.accept(review.select(order="sample").index[:12])
    review.reject(review.select().index[:2])
    before, shuffled = count_activity(review.folder), review.select(order="random").index
    review.rename("call", "ruru")
    review.rename("Ruru", "morepork")
    again = Review(review.folder)
    pd.testing.assert_frame_equal(count_activity(review.folder), before.assign(label="morepork"))
    assert again.select(order="random").index.equals(shuffled)
    assert set(again.verdicts()["label"]) == {"morepork"}


def test_verdicts_from_before_and_after_stay_one_each(review):
    review.accept(0)
    review.rename("call", "ruru")
    review.reject([0, 1])
    review.rename("ruru", "call")
    review.accept(1)
    verdicts = review.verdicts()[["label", "verdict"]].to_numpy().tolist()
    assert verdicts == [["call", "rejected"], ["call", "accepted"]]


def test_a_misspelt_label_joins_the_right_one_but_two_detectors_do_not(listed):
    review = listed("1,2,100,200,5,owl", "3,4,100,200,5,owl", "5,6,300,400,5,rail")
    review.accept(0, "olw")
    review.rename("olw", "OWL")
    assert list(review.events()["label"]) == ["owl", "owl", "rail"]
    mistakes = {
        "count twice": ("owl", "rail"),
        "stands for": ("rail", "olw"),
        "no event": ("a", "b"),
    }
    for message, names in mistakes.items():
        with pytest.raises(ValueError, match=message):
            review.rename(*names)
